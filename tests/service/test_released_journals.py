import asyncio
import json
from contextlib import ExitStack

import pytest

from ohm_stream import Service, replay
from tests.support.answers import client_of
from tests.support.cluster import LoneNats
from tests.support.damage import sql
from tests.support.feed import by_market
from tests.support.hosting import bearer, token_entry, webhook_entry, write_access
from tests.support.markets import arrival, departure
from tests.support.processes import Serve, ohm, until
from tests.support.receiver import Receiver
from tests.support.released import FIXTURES, FORMAT_2_MARKETS, lay_out, lay_out_cluster
from tests.support.solving import a_round
from tests.support.swap_markets import opening, withdraw
from tests.support.ward import confirm


async def test_a_format_1_journal_opens_whole(tmp_path, caplog):
    expected = lay_out("format-1", tmp_path)
    first = json.loads(ohm("export", "--data", tmp_path, "--market", "m").stdout.splitlines()[1])
    async with Service(tmp_path) as service:
        again = [first, {key: first[key] for key in first if key != "id"}]
        assert {r.status for r in (await service.submit("m", again)).receipts} == {"duplicate"}
        await service.submit("m", {"type": "close"})
        made = [*await service.decisions("over"), *await service.decisions("m", shadows=True)]
    assert [decision.to_json() for decision in made] == expected
    assert not caplog.records


async def test_a_format_1_journal_takes_swaps_in_place(tmp_path):
    expected = lay_out("format-1", tmp_path)
    async with Service(tmp_path) as service:
        await service.submit("m", {"type": "close"})
        seats = [arrival(n, ["b"], item="a") for n in range(2)] + [arrival(2, ["a"], item="b")]
        assert (
            len((await service.submit("new", [opening("at-once", copies=True), *seats])).decisions)
            == 2
        )
    assert sql(tmp_path, "PRAGMA user_version") == [(4,)]
    async with Service(tmp_path) as service:
        made = [*await service.decisions("over"), *await service.decisions("m", shadows=True)]
        assert (await service.submit("new", withdraw(1))).decisions[0].withdrawn
    assert [decision.to_json() for decision in made] == expected


async def test_a_format_2_journal_opens_whole(tmp_path, caplog):
    """Its markets are open, with snapshots, packed commits, spent groups and withdrawals."""
    expected = lay_out("format-2", tmp_path)
    withdrew = [d for d in map(json.loads, expected) if d.get("withdrawn")]
    assert {d["market"] for d in withdrew} == set(FORMAT_2_MARKETS)
    async with Service(tmp_path) as service:
        for d in withdrew:
            answer = await service.submit(d["market"], withdraw(d["agent"]))
            assert (answer.receipts[0].status, answer.decisions[0].seq) == ("duplicate", d["seq"])
        for market in FORMAT_2_MARKETS:
            await service.submit(market, {"type": "close"})
        made = [d.to_json() for m in FORMAT_2_MARKETS for d in await service.decisions(m)]
    assert made == expected
    assert not caplog.records


async def test_a_format_3_journal_opens_whole(tmp_path, caplog):
    """One market is pruned, one closed and one open."""
    expected = lay_out("format-3", tmp_path)
    async with Service(tmp_path) as service:
        assert (await service.submit("pruned", arrival("a"))).receipts[0].code == "market_closed"
        await service.submit("open", {"type": "close"})
        made = [
            d.to_json() for m in ("pruned", "closed", "open") for d in await service.decisions(m)
        ]
    assert made == expected
    assert not caplog.records


async def test_spaced_tags_keep_the_meaning_that_they_had(tmp_path, caplog):
    """Some were read as tags after a restart, and some as nothing. That release cannot open it."""
    expected, markets = lay_out("spaced-tags", tmp_path), ("plain", "restarted", "mixed")
    assert sorted(Serve(tmp_path).replayed()) == sorted(expected)
    async with Service(tmp_path) as service:
        assert [d.to_json() for m in markets for d in await service.decisions(m)] == expected
        assert (await service.submit("mixed", departure("ana3"))).decisions[0].rank is None
        mended = {"type": "rerank", "agent": "ana2", "ranking": ["\ttag: single2"]}
        assert (await service.submit("plain", [mended, departure("ana2")])).decisions[0].rank == 1
    async with Service(tmp_path) as service:
        for market in markets:
            await service.submit(market, {"type": "close"})
        made = [d.to_json() for m in markets for d in await service.decisions(m)]
    assert sorted(Serve(tmp_path).replayed()) == sorted(made)
    assert not caplog.records


async def test_a_journal_with_rounds_opens_whole(tmp_path, caplog):
    """One round is stored in parts. A snapshot has a bundle, and the first part of the next."""
    expected = lay_out("format-4-rounds", tmp_path)
    assert "verified 1 market" in ohm("verify", "--data", tmp_path).stderr
    rest = [{"agent": "y", "owner": "ben"}, {"agent": "ben", "owner": "y"}]
    async with Service(tmp_path) as service:
        rounds = [a_round("first"), a_round("half", takes=rest)]
        answer = await service.submit("m", [*rounds, a_round("second", parts=1, takes=rest)])
        assert [r.code or r.status for r in answer.receipts[:2]] == ["duplicate", "invalid_takes"]
        assert [decision.to_json() for decision in await service.decisions("m")] == expected
    assert not caplog.records


async def assert_boards_go_on(service):
    """A draw with priorities, and two wards with calendars. One is closed. The other has a
    snapshot with strikes, which the `unbook` would undo if they were lost, and an open proposal."""
    late = await service.submit("ward-closed", [confirm(1), confirm(3)])
    assert [r.code or r.status for r in late.receipts] == ["duplicate", "proposal_ended"]
    unbook = {"type": "unbook", "id": "off", "person": "ana", "item": "night"}
    await service.submit("ward", [unbook, confirm(3), {"type": "close"}])
    await service.submit("draw", {"type": "close"})
    made = [n.to_json() for m in ("ward-closed", "draw", "ward") for n in await service.notices(m)]
    assert made == (FIXTURES / "format-4.notices.jsonl").read_text("utf-8").splitlines()


@pytest.mark.parametrize(
    "name",
    [
        *("format-4", "format-4-without-notices"),
        *(pytest.param(f"format-{n}-cluster", marks=pytest.mark.server) for n in (3, 4)),
    ],
)
async def test_a_folder_or_a_cluster_with_every_kind_of_market_opens_whole(name, tmp_path):
    """One is pruned, one closed, and one open with a snapshot, a packed commit and a rerank."""
    has_boards = name in ("format-4", "format-4-cluster")
    verified = f"verified {2 + 3 * has_boards} markets"
    with ExitStack() as stack:
        if name.endswith("cluster"):
            expected = lay_out_cluster(name, tmp_path)
            server = stack.enter_context(LoneNats(tmp_path))
            where, settings = ["--cluster", server.url], {"cluster": server.url}
            settings["broker"] = server.broker
        else:
            expected, where, settings = lay_out(name, tmp_path), ["--data", tmp_path], {}
        assert verified in ohm("verify", *where).stderr
        log = ohm("export", *where, "--market", "open").stdout.splitlines()
        async with Service(tmp_path, **settings) as service:
            assert (await service.submit("pruned", arrival(1))).receipts[0].code == "market_closed"
            assert {r.status for r in (await service.submit("open", log)).receipts} == {"duplicate"}
            await service.submit("open", {"type": "close"})
            made = [d for m in ("closed", "open") for d in await service.decisions(m, shadows=True)]
            if has_boards:
                await assert_boards_go_on(service)
        assert [decision.to_json() for decision in made] == expected
        assert verified in ohm("verify", *where).stderr
        assert json.loads(log[-1])["id"] == "event-12-df6ca095230bcfd5", (
            "an export's ids have changed"
        )


@pytest.mark.server
@pytest.mark.parametrize("name", ["format-4-feed", "format-4-feed-cluster"])
async def test_a_stored_cursor_and_a_webhooks_position_go_on(name, tmp_path):
    """The hook has taken nothing. The cluster has a market and a page of its feed on the shelf."""
    with ExitStack() as stack:
        if name.endswith("cluster"):
            (line,) = lay_out_cluster(name, tmp_path)
            server = stack.enter_context(LoneNats(tmp_path))
            settings = {"cluster": server.url, "broker": server.broker}
        else:
            (line,), settings = lay_out(name, tmp_path), {}
        stored, receiver = json.loads(line), stack.enter_context(Receiver())
        every = stored["before"] + stored["after"]
        access = write_access(tmp_path, token_entry("acme"), webhook_entry("acme", receiver.url))
        async with Service(tmp_path, access=access, **settings) as service, client_of(service) as c:
            page = await c.get(f"/notices?after={stored['cursor']}", headers=bearer("acme"))
            await asyncio.to_thread(receiver.wait_for, *((n["market"], n["id"]) for n in every))
    assert by_market(page.json()["notices"]) == by_market(stored["after"])
    assert by_market(json.loads(post.body) for post in receiver.posts) == by_market(every)


@pytest.mark.parametrize(
    "name", ["format-4-cut", pytest.param("format-4-cut-cluster", marks=pytest.mark.server)]
)
async def test_a_journal_in_the_midst_of_its_cuts_opens_whole(name, tmp_path):
    """One market is cut, and its earlier rows are still there. The other has only forgotten."""
    with ExitStack() as stack:
        if name.endswith("cluster"):
            (line,) = lay_out_cluster(name, tmp_path)
            server = stack.enter_context(LoneNats(tmp_path))
            where, settings = ["--cluster", server.url], {"cluster": server.url}
            settings["broker"] = server.broker
        else:
            (line,), where, settings = lay_out(name, tmp_path), ["--data", tmp_path], {}
        stored = json.loads(line)
        assert "verified 2 markets" in ohm("verify", *where).stderr
        async with Service(tmp_path, **settings) as service, client_of(service) as client:
            for market, last in zip(("cut", "waiting"), stored["last"], strict=True):
                assert [
                    x.to_dict() for x in (await service.submit(market, confirm(2))).notices
                ] == [last]
            await asyncio.to_thread(until, lambda: "GONE" not in ohm("export", *where).stdout)
            refusal = (await client.get(f"/notices?after={stored['cursor']}")).json()
        assert refusal["markets"] == ["waiting"]
        assert "verified 2 markets" in ohm("verify", *where).stderr


def test_exports_that_begin_with_version_1_of_the_state_replay():
    made = [each.to_json() for each in replay(FIXTURES / "state-1.jsonl", notices=True)]
    assert made == (FIXTURES / "state-1.notices.jsonl").read_text("utf-8").splitlines()
