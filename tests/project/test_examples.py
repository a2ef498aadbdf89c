"""Every fenced block in the README and the manual is run or checked, or is named in `NOT_RUN`."""

import json
import re
import sys
import tomllib

import pytest
import trustme
from openpyxl import load_workbook

from ohm_stream import Rejected
from tests.project.manual import PAGES, Reader, blocks_in
from tests.support.cluster import LoneNats
from tests.support.damage import sql
from tests.support.processes import LOGS, Mosquitto, Process, binding, free_port, password_file
from tests.support.released import lay_out

# By page and the start of the block. Any ohm-stream command in one is still parsed.
NOT_RUN = {
    ("README.md", "make demo"): "it installs packages, and `make test` would run itself",
    **{
        (page, "pipx install"): "it installs packages; test_installing.py does that"
        for page in ("README.md", "installing.md", "tutorial.md")
    },
    ("operations.md", "deploy/make-secrets"): "it needs Docker; test_deploy.py runs make-secrets",
}


def a_guide(reader):
    """It posts the events of the log that it names, and each is accepted."""
    (guide,) = set(re.findall(r"replay_logs/([\w-]+)\.jsonl", reader.markdown))
    reader.read_on()
    posted = [json.loads(text) for text in re.findall(r"^post '(.*)'$", reader.markdown, re.M)]
    logged = map(json.loads, (LOGS / f"{guide}.jsonl").read_text().splitlines())
    assert [event | {"market": guide} for event in posted] == list(logged)
    assert reader.output.count('"status":"accepted"') >= len(posted)
    assert not re.search('"status":"(rejected|duplicate)"', reader.output)
    expected = LOGS / f"{guide}.expected.jsonl"
    reader.run(f"ohm-stream export --market {guide} | ohm-stream replay - --expect {expected}")


def comparing(reader):
    reader.read_on()
    assert "Use ttc-chain" in (reader.folder / "report.html").read_text("utf-8")


def importing(reader):
    (reader.folder / "wants.txt").write_text(reader.take("text"))
    reader.read_on()
    people = load_workbook(reader.folder / "results.xlsx")["People"]
    assert [row[3] for row in people.iter_rows(2, values_only=True)] == ["GO-1", "CHESS", None]


def from_a_sheet(reader):
    """The sheet is saved under the name that `solve` is given."""
    (name,) = re.findall(r"ohm-stream solve (\S+)", reader.markdown)
    (reader.folder / name).write_text(reader.take("csv"))
    reader.read_on()
    rows = [*load_workbook(reader.folder / "results.xlsx")["People"].iter_rows(values_only=True)]
    assert [row[3] for row in rows[1:4]] == ["C3", "A12", "B7"]
    return rows


def tutorial(reader):
    for row in from_a_sheet(reader):
        assert "".join(f"| {cell} " if cell else "| " for cell in row) + "|" in reader.markdown


def python(reader):
    """The entry point registers the mechanism that the page defines."""
    ((group, points),) = tomllib.loads(reader.take("toml"))["project"]["entry-points"].items()
    ((name, target),) = points.items()
    module, function = target.split(":")
    (code,) = (block.text for block in reader.unread if f"def {function}(" in block.text)
    (reader.folder / f"{module}.py").write_text(code)
    (info := reader.folder / f"{module}-1.dist-info").mkdir()
    (info / "METADATA").write_text(f"Name: {module}\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[{group}]\n{name} = {target}\n")
    made = reader.run(f"PYTHONPATH=. ohm-stream replay replay_logs/dorms.jsonl -m {name}")
    assert f'"mechanism":"{name}"' in made


def service(reader):
    reader.read_on()
    reader.watcher.wait_for(binding((LOGS / "dorms.expected.jsonl").read_text("utf-8"))[-1])


def upkeep(reader):
    """A backup is taken part of the way through a log, and the rest is sent after the restore."""
    routine, restoring, cutting, stopped = (reader.take("sh") for _ in range(4))
    reader.run("ohm-stream serve\nhead -5 replay_logs/dorms.jsonl | ohm-stream send -")
    reader.read_on()
    reader.run(f"{routine}{cutting}{stopped}tail -n +6 replay_logs/dorms.jsonl > missing.jsonl")
    reader.run(restoring)
    expected = "replay_logs/dorms.expected.jsonl"
    reader.run("ohm-stream export --data monday --market dorms > dorms.jsonl")
    reader.run(f"ohm-stream replay dorms.jsonl --expect {expected}")


def erasing(reader):
    lay_out("format-4", reader.folder / "ohm-data")


def upgrading(reader):
    """The backup keeps the format that the earlier release can read."""
    lay_out("format-1", reader.folder / "ohm-data")
    reader.read_on()
    assert sql(reader.folder / "before-upgrade", "PRAGMA user_version") == [(1,)]


def damage(reader):
    reader.run("ohm-stream serve\nohm-stream send replay_logs/dorms.jsonl")
    sql(reader.folder / "ohm-data", "DELETE FROM decisions WHERE seq = 1")
    reader.read_on()
    reader.run("ohm-stream verify")


def brokers(reader):
    """The broker asks for the password and for the certificate."""
    folder, authority = reader.folder, trustme.CA()
    client, server = authority.issue_cert("client.test"), authority.issue_cert("127.0.0.1")
    authority.cert_pem.write_to_path(folder / "ca.pem")
    client.cert_chain_pems[0].write_to_path(folder / "client.pem")
    client.private_key_pem.write_to_path(folder / "client.key")
    server.private_key_and_cert_chain_pem.write_to_path(both := folder / "server.pem")
    (folder / "secret").write_text("word")
    settings = f"cafile {folder}/ca.pem\ncertfile {both}\nkeyfile {both}\nrequire_certificate true"
    passwords = password_file(folder / "passwords", service="word")
    broker = reader.enter_context(Mosquitto(folder, f"{settings}\npassword_file {passwords}"))
    reader.instead["broker.example:8883"] = f"127.0.0.1:{broker.port}"
    reader.run(reader.take("sh"))
    broker.wait_for("u'service'")


def cluster(reader):
    """One server stands for all three nodes. A worker serves what `migrate` has moved in."""
    worker, migrate = reader.take("sh"), reader.take("sh")
    nats = reader.enter_context(LoneNats(reader.folder))
    for node in ("n0", "n1", "n2"):
        reader.instead[f"{node}:4222"] = nats.url.removeprefix("nats://")
        reader.instead[f"mqtt://{node}"] = nats.broker
    reader.run("echo word > secret\nohm-stream serve\nohm-stream send replay_logs/dorms.jsonl")
    reader.stop_service()
    reader.run(migrate + worker)
    served = json.loads(reader.run("curl -s http://127.0.0.1:8383/markets/dorms/decisions"))
    expected = binding((LOGS / "dorms.expected.jsonl").read_text("utf-8"))
    assert served["decisions"] == [*map(json.loads, expected)]


def webhooks(reader):
    """The page's receiver gets the notices of the market that the page sends."""
    port = reader.instead["9000"] = str(free_port())
    (reader.folder / "access.toml").write_text(reader.take("toml").replace("9000", port))
    (script := reader.folder / "receiver.py").write_text(
        reader.take("python").replace("9000", port)
    )
    reader.run(reader.take("sh"))
    receiver = reader.enter_context(Process(sys.executable, "-u", script, cwd=reader.folder))
    reader.read_on()
    receiver.wait_for("dorms 1 decided")


def answers_ok(reader):
    reader.read_on()
    assert json.loads(reader.output)["status"] in ("ok", "ready")


# What a page needs besides the usual reading: a setting for its examples, or a check of them.
BESIDES = {
    "README.md": from_a_sheet,
    "add-drop.md": a_guide,
    "brokers.md": brokers,
    "cluster.md": cluster,
    "comparing.md": comparing,
    "guarantees.md": answers_ok,
    "damage.md": damage,
    "erasing.md": erasing,
    "importing.md": importing,
    "operations.md": answers_ok,
    "python.md": python,
    "room-swap.md": a_guide,
    "service.md": service,
    "shift-board.md": a_guide,
    "tutorial.md": tutorial,
    "upgrading.md": upgrading,
    "upkeep.md": upkeep,
    "webhooks.md": webhooks,
}


def with_its_marker(page):
    code = "".join(block.text for block in blocks_in(PAGES[page]))
    is_served = re.search(r"ohm-stream (serve|demo)|:8383", code) or page == "damage.md"
    return pytest.param(page, marks=[pytest.mark.server] if is_served else [])


@pytest.mark.parametrize("page", [with_its_marker(p) for p in sorted(PAGES) if blocks_in(PAGES[p])])
def test_every_example_of(page, tmp_path):
    with Reader(PAGES[page], tmp_path) as reader:
        for start in (start for its_page, start in NOT_RUN if its_page == page):
            (block,) = (block for block in reader.unread if block.text.startswith(start))
            reader.unread.remove(block)
            reader.parse(block.text)
        if page in BESIDES:
            BESIDES[page](reader)
        reader.read_on()


@pytest.mark.parametrize(
    "markdown",
    [
        "```yaml\nunchecked: true\n```",
        "- In a list:\n\n  ~~~\n  no language\n  ~~~",
        "```sh\nfalse | true\ntrue\n```",
        "```console\n$ echo one; echo two\none\n```",
        "```console\n$ echo one; echo two\no…o\n```",
        "```python\nassert False\n```",
        '```sh\necho \'{"a":1}\'\n```\n```json\n{"a":2}\n```',
        '```jsonl\n{"type":"departure","agent":"ana"}\n```',
        "replay_logs/rooms.csv\n```csv\nName,Room\n```",
    ],
)
def test_an_example_that_is_wrong_or_unchecked_fails(markdown, tmp_path):
    with Reader(markdown, tmp_path) as reader, pytest.raises((AssertionError, Rejected)):
        reader.read_on()


def test_a_wrong_flag_fails_even_where_the_example_is_not_run(tmp_path):
    with Reader("", tmp_path) as reader:
        reader.parse("docker run image ohm-stream verify --data /data")
        with pytest.raises(AssertionError, match="--folder"):
            reader.parse("docker run image ohm-stream verify --folder /data")
