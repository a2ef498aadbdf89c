"""A webhook's waits and debts, on a clock that the test moves, and a service in this process."""

import asyncio
import math
import random
import socket
import sys
import threading
import time
from email.utils import formatdate
from itertools import pairwise
from subprocess import run

import pytest

from ohm_stream import Service
from ohm_stream.access.parsing import read_rules
from ohm_stream.engine.outlets.webhooks import shard_webhooks
from ohm_stream.engine.outlets.webhooks.positions import Debt
from ohm_stream.engine.outlets.webhooks.posting import Poster
from ohm_stream.engine.outlets.webhooks.signing import message_id
from ohm_stream.engine.outlets.webhooks.turns import MOST_AT_ONCE, Failure, Turns
from ohm_stream.runtime.threads import Threads
from tests.support.cluster import LoneNats
from tests.support.hosting import webhook_entry, write_access
from tests.support.markets import arrival, departure
from tests.support.processes import ohm
from tests.support.receiver import Receiver

REFUSED = Failure("it answered 500")


@pytest.fixture(autouse=True)
def seeded_jitter():
    random.seed(1)


def tries_until(end_s, turns, now=0.0, fails=lambda market: REFUSED):
    """The time and the market of each. Every answer comes at once."""
    tries = []
    while (now := max(now, turns.next_at())) <= end_s:
        tries.append((now, market := turns.take(now)))
        if failure := fails(market):
            turns.fail(market, failure, now)
        else:
            turns.note_delivery(market)
            turns.end(market, has_more=False)
    return tries


def test_waits_double_from_a_second_to_five_minutes_and_never_end():
    times = [at for at, _ in tries_until(86_400, Turns(["m"]))]
    waits = [later - at for at, later in pairwise(times)]
    for number, wait_s in enumerate(waits):
        assert 0.8 <= wait_s / min(2**number, 300) <= 1
    assert times[-1] > 86_100 and len(set(waits[-10:])) == 10


@pytest.mark.parametrize(("asked_s", "waited_s"), [(90, 90), (math.inf, 3600)])
def test_a_receiver_may_ask_for_a_longer_wait_up_to_an_hour(asked_s, waited_s):
    tries = tries_until(4000, Turns(["m"]), fails=lambda _: Failure("busy", asked_s))
    assert tries[1] == (waited_s, "m")


def test_a_dead_receiver_gets_a_try_a_second_however_many_markets_it_is_owed():
    turns = Turns(f"old-{n}" for n in range(5000))
    for n in range(5000):
        turns.add(f"new-{n}")
    assert 600 <= len(tries_until(600, turns)) <= 600 + MOST_AT_ONCE
    revived = tries_until(602, turns, 600, fails=lambda _: None)
    assert len(revived) > 9500
    revived += tries_until(900, turns, 602, fails=lambda _: None)
    assert len({market for _, market in revived}) == 10_000 and not turns.is_failing


def test_many_markets_that_are_refused_for_ever_barely_delay_one_that_is_taken():
    turns = Turns(f"bad-{n}" for n in range(1000))
    for now in range(0, 2000, 50):
        turns.add("good")
        tries = tries_until(now + 50, turns, now, lambda market: market != "good" and REFUSED)
        assert next(at for at, market in tries if market == "good") <= now + 2


def test_tries_that_hang_are_capped_and_leave_room_for_new_notices():
    turns = Turns(f"hanging-{n}" for n in range(100))
    retried = [*iter(lambda: turns.take(0), None)]
    for n in range(100):
        turns.add(f"new-{n}")
    fresh = [*iter(lambda: turns.take(0), None)]
    assert fresh[0] == "new-0" and len(retried + fresh) == MOST_AT_ONCE


def test_a_busy_markets_debt_stays_young_and_a_stuck_one_ages():
    debt = Debt(0, 2, since_us=0)
    for now in range(1, 100):
        debt.last_id += 1
        debt.pay(now, now)
        assert now - debt.since_us <= 4
    debt.last_id += 100
    assert debt.since_us < 100


def test_two_notices_with_one_id_do_not_pass_for_one():
    assert message_id("m", 1, b"before a restore") != message_id("m", 1, b"after it")


@pytest.mark.server
async def test_retry_after_may_be_seconds_a_date_or_nonsense(tmp_path):
    with Receiver() as receiver:
        hook = read_rules(write_access(tmp_path, webhook_entry("a", receiver.url))).webhooks["a"]
        poster, asked_s = Poster(hook, Threads()), []
        soon = formatdate(time.time() + 1000, usegmt=True)
        for text in ("120", "9" * 5000, soon, "", "-5", "nan", "²", "1 Jan 99999999999 00:00"):
            receiver.answer = lambda _, text=text: (503, {"Retry-After": text})
            asked_s.append((await poster.post("m", 1, "{}")).asked_wait_s)
        await poster.aclose()
    assert asked_s == [120, math.inf, pytest.approx(900, abs=100), 0, 0, 0, 0, 0]


def stay(name):
    return [{"type": "open"}] * (name == 0) + [arrival(name), departure(name)]


@pytest.mark.server
async def test_names_that_hang_in_the_look_up_leave_the_journal_its_threads(tmp_path, monkeypatch):
    def look_up(host, *arguments, **options):
        if host == "127.0.0.1":
            return real(host, *arguments, **options)
        asked.append(host)
        ended.wait(60)
        raise socket.gaierror(socket.EAI_AGAIN, "no answer")

    real, asked, ended = socket.getaddrinfo, [], threading.Event()
    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    hanging = [webhook_entry(f"h{n}", f"http://h{n}.invalid/", ["*"]) for n in range(40)]
    with Receiver() as receiver:
        access = write_access(tmp_path, webhook_entry("acme", receiver.url), *hanging)
        async with Service(tmp_path / "data", access=access) as service, asyncio.timeout(30):
            await service.submit("other", stay(0))
            while len(asked) < len(hanging):
                await asyncio.sleep(0.01)
            await service.submit("acme-1", stay(0))
            await asyncio.to_thread(receiver.wait_for, ("acme-1", 1))
            ended.set()


@pytest.mark.server
async def test_a_hook_is_owed_the_same_after_a_move_into_a_cluster_and_out_again(tmp_path):
    source, copy, markets = tmp_path / "source", tmp_path / "copy", ["acme-1", "acme-2", "acme-4"]

    async def go_on(name, folder, **settings):
        """The receiver takes one more notice of each market, and refuses the rest."""
        receiver.answer = lambda notice: 200 if notice["id"] <= name else 500
        async with Service(folder, access=access, require_open=False, **settings) as service:
            for market in markets:
                await service.submit(market, stay(f"{name}a") + stay(f"{name}b"))
            for market in markets:
                await asyncio.to_thread(receiver.wait_for, (market, name))

    with Receiver() as receiver, LoneNats(tmp_path) as nats:
        access = write_access(tmp_path, webhook_entry("a:cme", receiver.url, ["acme-*"]))
        await go_on(1, source)
        async with Service(source) as service:  # these are in the feed alone
            await service.submit("acme-1", stay("unseen"))
        ohm("migrate", "--data", source, "--cluster", nats.url, "--shards", 2)
        await go_on(2, copy, cluster=nats.url, broker=nats.broker)
        ohm("backup", "--cluster", nats.url, copy)
        await go_on(6, copy)
    assert [receiver.ids(market) for market in markets] == [[1, 2, 3, 4, 5, 6]] * 3


@pytest.mark.server
async def test_a_service_that_ends_at_once_first_posts_what_it_has_decided(tmp_path, monkeypatch):
    monkeypatch.setattr(shard_webhooks, "_LAST_ANSWERS_S", 30)
    with Receiver() as receiver:
        access = write_access(tmp_path, webhook_entry("acme", receiver.url))
        async with Service(tmp_path / "data", access=access) as service:
            await service.submit("acme-1", stay(0) + stay(1))
    assert receiver.ids("acme-1") == [1, 2]


def test_a_service_without_a_hook_does_not_import_the_http_client(tmp_path):
    program = """
import asyncio, sys, ohm_stream
async def main():
    async with ohm_stream.Service("data", access="access.toml") as service:
        await service.submit("m", {"type": "open"})
asyncio.run(main())
assert "aiohttp" not in sys.modules
"""
    write_access(tmp_path)
    run([sys.executable, "-c", program], cwd=tmp_path, check=True)
