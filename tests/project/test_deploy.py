"""What can be checked of deploy/ without Docker, systemd or Kubernetes."""

import json
import re
import subprocess

import httpx
import pytest
import yaml
from prometheus_client import generate_latest

from ohm_stream.engine.metrics import Metrics
from tests.support.brokers import Stock
from tests.support.markets import SWAP, departure, jsonl
from tests.support.processes import ROOT, Mosquitto, Serve, free_port, ohm, program, until
from tests.support.ward import WARD, replayed_notices

DEPLOY = ROOT / "deploy"


def documents(name):
    return list(yaml.safe_load_all((DEPLOY / name).read_text()))


@pytest.fixture
def composed(tmp_path):
    """The compose file's two services, with its paths and addresses moved here."""
    secrets, port = tmp_path / "secrets", free_port()
    program("mosquitto_passwd")
    subprocess.run([DEPLOY / "make-secrets", secrets], check=True)
    moves = {
        "listener 1883": f"listener {port} 127.0.0.1",
        "/mosquitto/config/passwords": secrets / "passwords",
        "/mosquitto/config/acl": DEPLOY / "mosquitto/acl",
        "/mosquitto/data": tmp_path,
        "mosquitto:1883": f"127.0.0.1:{port}",
        "/run/secrets": secrets,
    }

    def moved(name):
        text = (DEPLOY / name).read_text()
        return re.sub("|".join(moves), lambda match: str(moves[match[0]]), text)

    environment = yaml.safe_load(moved("compose.yaml"))["services"]["ohm-stream"]["environment"]
    with (
        Mosquitto(tmp_path, port=port, whole=moved("mosquitto/mosquitto.conf")) as broker,
        Serve(tmp_path / "data", http="127.0.0.1:0", env=environment) as service,
    ):
        yield broker, service.online(), lambda user: (user, (secrets / user).read_text())


@pytest.mark.server
def test_a_reader_cannot_publish_and_a_producer_cannot_forge(composed):
    broker, service, login = composed
    send = ["send", "-", "--market", "m", "--broker", broker.url, "--username"]

    def as_user(user):
        return [*send, user, "--password", login(user)[1]]

    with (
        Stock(broker.port, "ohm/#", login=login("reader")) as reader,
        Stock(broker.port, "ohm/+/events", login=login("producer")) as producer,
    ):
        ohm(*as_user("producer"), stdin=jsonl(SWAP[:2]))
        reader.publish([departure("ben")])
        assert "denies writing" in ohm(*as_user("reader"), stdin=jsonl(SWAP), code=2).stderr
        for topic in ("m/decisions", "m/notices", "m/shadows/x", "status"):
            producer.publish([b"forged"], f"ohm/{topic}")
        ohm(*as_user("producer"), stdin=jsonl(SWAP[2:]))
        assert [json.loads(text)["agent"] for text in reader.decisions(2)] == ["ana", "ben"]
        ohm(*as_user("producer"), stdin=jsonl(e | {"market": "ward"} for e in WARD))
        until(lambda: reader.heard("/notices") == replayed_notices(WARD, "ward"))
        assert "forged" not in str(reader.messages)
        assert not reader.heard("/events") + producer.heard("/events")
    assert '"level": "error"' not in service.log
    assert httpx.get(f"{service.url}/markets", trust_env=False).status_code == 401


@pytest.mark.server
def test_the_broker_holds_more_than_its_default_queue(composed):
    broker, service, login = composed
    service.stop()
    with Stock(broker.port, login=login("producer")) as producer:
        producer.publish([SWAP[0], *[{"type": "tick"}] * 3000, *SWAP[1:]])
    service.start()
    until(lambda: len(service.replayed()) == 2)


def test_every_setting_and_metric_that_is_named_exists():
    usage = ohm("serve", "--help").stdout
    texts = [path.read_text() for path in DEPLOY.rglob("*") if path.is_file()]
    variables = set(re.findall(r"OHM_[A-Z_]+", "".join(texts))) - {"OHM_COMPILE"}  # the build's
    assert variables
    for variable in variables:
        assert f"--{variable[4:].lower().replace('_', '-')} " in usage
    for flag in re.findall(r" (--[a-z-]+) ", (DEPLOY / "ohm-stream.service").read_text()):
        assert f"{flag} " in usage
    exposed = generate_latest(Metrics().registry).decode()
    for name in re.findall(r"ohm_\w+", (DEPLOY / "alerts.yaml").read_text()):
        assert name in exposed


def test_the_manifests_give_nats_every_variable_and_run_nothing_as_root():
    manifests = documents("kubernetes/nats.yaml") + documents("kubernetes/workers.yaml")
    pods = {m["kind"]: m["spec"]["template"]["spec"] for m in manifests if "template" in m["spec"]}
    given = {variable["name"] for variable in pods["StatefulSet"]["containers"][0]["env"]}
    assert given == set(re.findall(r"\$(NATS_\w+)", (DEPLOY / "nats/nats.conf").read_text()))
    assert [pod["securityContext"]["runAsNonRoot"] for pod in pods.values()] == [True, True]
    assert re.search(r"^USER [1-9]", (DEPLOY / "Dockerfile").read_text(), re.M)


@pytest.mark.server
def test_the_image_listens_where_a_published_port_reaches_and_asks_for_a_token(tmp_path):
    text = (DEPLOY / "Dockerfile").read_text()
    (address,), (port,) = re.findall(r"OHM_HTTP=(\S+)", text), re.findall(r"EXPOSE (\d+)", text)
    assert address == f"0.0.0.0:{port}"
    refused = ohm("serve", "--data", tmp_path, env={"OHM_HTTP": address}, code=2)
    assert "needs a token" in refused.stderr
