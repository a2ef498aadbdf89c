"""Reading an access file, and reading it again."""

import asyncio

import pytest

from ohm_stream import Service, Unusable
from ohm_stream.access import file
from ohm_stream.access.parsing import read_rules
from ohm_stream.market.patterns import Patterns
from ohm_stream.runtime.tasks import running
from tests.support.hosting import SECRET, text_of, token_entry, webhook_entry, write_access

ACME, HOOK = token_entry("acme"), webhook_entry("acme", "https://acme.example/swaps")


@pytest.mark.parametrize(
    ("patterns", "covered", "others"),
    [
        (["acme-*"], ["acme-", "acme-a-b"], ["acme", "Acme-1", "xacme-1"]),
        (["a", "*-x", "b*c*"], ["a", "-x", "bc", "b1c2"], ["a\n", "ab", "-xy", "cb"]),
    ],
)
def test_a_pattern_matches_the_whole_name(patterns, covered, others):
    assert [*filter(Patterns.of(patterns).covers, covered + others)] == covered
    assert not Patterns.of(patterns).is_everything
    assert Patterns.of([*patterns, "**"]).is_everything


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_from_another_system_read_as_clean_ones_do(encoding, tmp_path):
    clean = read_rules(path := write_access(tmp_path, ACME, HOOK))
    assert clean.token_for(text_of("acme").encode()).name == "acme"
    assert clean.webhooks["acme"].keys == (bytes(range(32)),)
    (digest,) = clean.tokens
    path.write_text(path.read_text().replace(digest, digest.upper()), encoding, newline="\r\n")
    (tmp_path / "hook.secret").write_text(f" {SECRET}\n\n", encoding, newline="\r\n")
    assert read_rules(path) == clean


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ACME.replace('"acme"', "“acme”"), r"is not TOML: .*line 2.*straight quotes"),
        (ACME.replace("[[token]]", "[token]"), r"start each token with \[\[token\]\]"),
        (ACME.replace("[[token]]", "[[tokens]]"), "did you mean 'token'"),
        (ACME.replace("markets", "market"), r"token 1.*'market' is unknown: did you mean"),
        (ACME.replace('"acme"', r'"a\u001b[2J"'), "token 1: name: write up to 64"),
        (ACME + ACME, r"token 2 \(acme\): name: an earlier token"),
        (ACME + ACME.replace('"acme"', '"b"'), r"token 2 \(b\): sha256: token 'acme' has it too"),
        (ACME.replace('sha256 = "', 'sha256 = "s3cret'), "not the token"),
        (ACME.replace('["acme-*"]', '"acme-*"'), "markets: it needs a list"),
        (ACME.replace('["acme-*"]', "[]"), "markets: it needs a list"),
        (ACME.replace("acme-*", "acme/#"), "'acme/#' can match no market"),
        (ACME.replace('"write"', '"wirte"'), "did you mean 'write'"),
        *((f"{ACME}rate = {bad}", "rate: write a number") for bad in ("0", "nan", '"5"', "true")),
        *((f"{ACME}max_markets = {bad}", "max_markets: write") for bad in ("-1", "1.5", "true")),
        (HOOK.replace("https://", "ftp://s3cret@"), r"webhook 1 \(acme\): url: write"),
        (HOOK.replace(".example", ".example:s3cret"), "url: write"),
        (HOOK.replace("hook.secret", "missing"), "secret_file: cannot read .*missing"),
        (HOOK.replace("hook.secret", "whsec_s3cret"), "put the secret in a file"),
        (HOOK.replace("hook.secret", "access.toml"), "has no usable secret"),
    ],
)
def test_a_mistake_is_named_with_its_place_and_no_secret(text, message, tmp_path):
    with pytest.raises(Unusable, match=message) as raised:
        Service(tmp_path / "data", access=write_access(tmp_path, text))
    assert "access.toml" in str(raised.value)
    assert "s3cret" not in str(raised.value)
    assert not (tmp_path / "data").exists()


async def test_a_broken_file_keeps_the_old_rules_until_it_is_mended(tmp_path, monkeypatch, caplog):
    async def until_faulty(word):
        while word not in (access.fault or ""):
            await asyncio.sleep(0.01)

    monkeypatch.setattr(file, "POLL_S", 0.01)
    access = file.AccessFile(path := write_access(tmp_path, ACME))
    first = access.rules
    async with running(access.follow()):
        path.unlink()
        await until_faulty("cannot read")
        write_access(tmp_path, ACME, webhook_entry("a", "http://127.0.0.1/", secret_file="later"))
        await until_faulty("secret_file")
        assert access.rules is first
        (tmp_path / "later").write_text(SECRET)
        second = await access.other_than(first)
        assert (access.fault, len(second.webhooks["a"].keys)) == (None, 1)
        (tmp_path / "later").write_text(f"{SECRET}\n{SECRET}\n")
        assert len((await access.other_than(second)).webhooks["a"].keys) == 2
    assert len([each for each in caplog.records if "old rules stay" in each.getMessage()]) == 2
