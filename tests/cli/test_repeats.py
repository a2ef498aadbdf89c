"""A log that is sent again is repeats, and another log is not."""

import codecs
import gzip
import json
import re

import pytest

from ohm_stream import Client
from ohm_stream.cli.sending.event_ids import EventIds
from tests.support.markets import arrival, departure, jsonl
from tests.support.processes import LOGS, ohm

TICK = {"type": "tick"}


def rerank(agent, *ranking):
    return {"type": "rerank", "agent": agent, "ranking": list(ranking)}


def counts(sent):
    """Of those accepted, and of repeats."""
    return tuple(map(int, re.search(r"accepted: (\d+), repeats: (\d+)", sent.stderr).groups()))


@pytest.fixture
def send(service, market):
    def send(events, *more, code=0):
        call = ["send", "-", "--http", service.url, "--market", market, *more]
        return ohm(*call, stdin=jsonl(events), code=code)

    return send


@pytest.fixture
def rankings(service, market):
    def of(agent):
        log = ohm("export", "--data", service.data, "--market", market).stdout
        events = map(json.loads, log.splitlines())
        return [e["ranking"] for e in events if e["type"] == "rerank" and e["agent"] == agent]

    return of


def test_the_readmes_log_is_repeats_however_it_is_saved_and_sent(service, tmp_path):
    text = (LOGS / "dorms.jsonl").read_text("utf-8")
    events = [dict(reversed(json.loads(line).items())) for line in text.splitlines()]
    (windows := tmp_path / "a").write_bytes(codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode())
    (array := tmp_path / "b").write_bytes(gzip.compress(json.dumps(events, indent=2).encode()))
    mqtt, http = ["--broker", service.broker], ["--http", service.url]
    assert counts(ohm("send", LOGS / "dorms.jsonl", *mqtt)) == (len(events), 0)
    for again in ([LOGS / "dorms.jsonl", *mqtt], ["-", *http], [windows, *http], [array, *http]):
        assert ohm("send", *again, stdin=text).stderr == f"accepted: 0, repeats: {len(events)}\n"
    log = ohm("export", "--data", service.data, "--market", "dorms").stdout
    ohm("replay", "-", "--expect", LOGS / "dorms.expected.jsonl", stdin=log)


def test_equal_lines_are_two_events_and_a_log_may_grow(send):
    log = [arrival("ana"), rerank("ana", "a"), rerank("ana", "a"), TICK, TICK]
    assert counts(send(log)) == (5, 0)
    assert counts(send([*log, rerank("ana", "a"), TICK, departure("ana")])) == (3, 5)


@pytest.mark.parametrize("wrong", [{"type": "arival", "agent": "ben"}, departure("benn")])
def test_only_a_mended_line_is_new(wrong, send):
    send([arrival("cy")])
    rest = [rerank("ana", "a"), rerank("cy", "a"), TICK, departure("ana"), departure("cy")]
    assert counts(send([arrival("ana"), wrong, *rest], code=1)) == (6, 0)
    assert counts(send([arrival("ana"), arrival("ben"), *rest])) == (1, 6)


def test_a_mended_rerank_does_not_outlast_her_later_one(send, rankings):
    def log(first):
        return [arrival("ana"), first, rerank("ana", "b", "a")]

    send(log(rerank("ana", "a", "b") | {"colour": "red"}), code=1)
    send(log(rerank("ana", "a", "b")))
    assert rankings("ana")[-2:] == [["a", "b"], ["b", "a"]]


def test_another_log_of_the_same_name_and_length_is_new_with_all_that_it_shares(
    service, market, rankings, tmp_path
):
    log, opening = tmp_path / "today.jsonl", {"type": "open", "settle": "together"}
    for first, wish in [("ana", "a"), ("ben", "b"), ("cy", "a")]:
        log.write_text(jsonl([opening, arrival(first), rerank("ana", wish), TICK]))
        assert "note" not in ohm("send", log, "--http", service.url, "--market", market).stderr
    assert rankings("ana") == [["a"], ["b"], ["a"]]


def test_the_same_log_is_new_in_another_market(send, market):
    log = [arrival("ana"), rerank("ana", "a")]
    assert counts(send(log)) == counts(send(log, "--market", f"{market}-2")) == (2, 0)
    assert counts(send([event | {"market": market} for event in log], "--market", "x")) == (0, 2)


def test_what_might_be_meant_again_is_pointed_out_and_can_be_sent_as_new(send, rankings):
    monday, own_id = [rerank("ana", "a", "b")], rerank("ana", "b", "a") | {"id": "web-1"}
    for log in ([arrival("ana")], monday, [own_id]):
        assert "note" not in send(log).stderr
    friday = send([*monday, arrival("ben")])
    assert counts(friday) == (1, 1)
    assert re.search("line 1: this rerank is taken for a repeat.*--as-new", friday.stderr)
    for _ in range(2):
        assert send([*monday, own_id], "--as-new").stderr == "accepted: 1, repeats: 1\n"
    assert rankings("ana") == [["a", "b"], ["b", "a"], ["a", "b"], ["a", "b"]]


def test_many_doubts_take_few_lines(send):
    send([TICK] * 20)
    *shown, more, _ = send([TICK] * 20).stderr.splitlines()
    assert (len(shown), more) == (5, "note: 15 more notes like these")


def test_ids_never_change_since_journals_keep_them():
    ids = EventIds()
    log = [TICK, arrival("chloé", at=5), rerank("chloé", "a"), rerank("ben", "a"), TICK]
    assert [ids.of(event, "m") for event in log] == [
        "log-54005988e74451d961a83cd1",
        "log-0614797ef18cada01a3e1819",
        "log-204c67a3e59837a44f54815b",
        "log-d4e0f52a05d08b3f93230f3d",
        "log-ad6115626b12317cec4652a4",
    ]


async def test_two_calls_from_python_are_still_two_events(service, market):
    for _ in range(2):
        async with Client(service.broker) as client:
            for _ in range(2):
                assert (await client.send(TICK, market=market))[0].status == "accepted"
