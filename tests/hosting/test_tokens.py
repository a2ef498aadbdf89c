"""A token's life: the command, reloading, streams, limits and the log."""

import asyncio
import json
import re
import tomllib
from concurrent.futures import ThreadPoolExecutor
from hashlib import sha256
from http.client import HTTPConnection

import pytest
from fastapi import WebSocket

from ohm_stream import Service, Unusable, create_app
from ohm_stream.access.parsing import read_rules
from ohm_stream.engine import claims
from ohm_stream.market.patterns import EVERY_MARKET, Patterns
from ohm_stream.web.access import rates
from tests.hosting.tenants import OPEN, ROOT, Host, refusal
from tests.support.cluster import LoneNats
from tests.support.history import CLOSE
from tests.support.hosting import bearer, text_of, token_entry, write_access
from tests.support.markets import SWAP, arrival, jsonl
from tests.support.processes import Mosquitto, Serve, ohm, until
from tests.web.conftest import in_process

MAKE = ["token", "acme", "--markets", "acme-*", "--may", "read,write"]
TOO_MANY = 429, "too_many_markets"


def test_the_command_gives_an_entry_that_has_only_the_tokens_hash():
    made = ohm(*MAKE, "--markets", "x, y", "--rate", 0.5, "--max-markets", 10)
    token = made.stderr.split()[-1]
    assert tomllib.loads(made.stdout)["token"] == [
        {"name": "acme", "sha256": sha256(token.encode()).hexdigest()}
        | {"markets": ["acme-*", "x", "y"], "may": ["read", "write"]}
        | {"rate": 0.5, "max_markets": 10}
    ]
    assert token not in made.stdout + ohm(*MAKE).stderr


@pytest.mark.parametrize(
    ("wrong", "told"),
    [
        (["--may", "wrte"], "did you mean 'write'"),
        (["--markets", 'a"b'], "can match no market"),
        (["--rate", "0"], "above 0"),
        (["--rate", "nan"], "above 0"),
        (["--max-markets", "-1"], "whole number"),
        (["--access", "."], "not a plain file"),
        (["--access", "no/such/folder"], "check the path"),
    ],
)
def test_the_command_shows_no_token_that_would_not_work(wrong, told):
    done = ohm(*MAKE, *wrong, code=2)
    assert told in done.stderr
    assert "ohm_" not in done.stdout + done.stderr


def test_the_command_adds_to_a_file_and_keeps_the_rest_of_it(tmp_path):
    (real := tmp_path / "real.toml").write_text(before := f"{ROOT}# no line break")
    real.chmod(0o640)
    (file := tmp_path / "access.toml").symlink_to(real)
    token = ohm(*MAKE, "--access", file).stdout.strip()
    assert read_rules(real).token_for(token.encode()).name == "acme"
    assert (text := real.read_text()).startswith(before)
    assert real.stat().st_mode & 0o777 == 0o640
    assert "has it too" in ohm(*MAKE, "--access", file, code=2).stderr
    assert real.read_text() == text
    assert sorted(tmp_path.iterdir()) == [file, real]


def test_the_command_tells_of_a_prefix_that_begins_another(tmp_path):
    def told(name, markets):
        return ohm("token", name, "--markets", markets, "--may", "read", "--access", file).stderr

    file = write_access(tmp_path, ROOT, token_entry("acme"))
    assert "shares" not in told("reader", "acme-*") + told("one", "acme-1") + told("b", "b-*")
    assert "shares markets with acme" in told("labs", "acme-labs-*")
    assert "shares markets with b:" in told("wide", "b*")


async def test_a_websocket_that_a_host_adds_works_as_it_did(tmp_path):
    async def greet(socket: WebSocket):
        await socket.accept()
        await socket.send_text("hello")

    (app := create_app(Service(tmp_path))).add_api_websocket_route("/own", greet)
    to_app, from_app = asyncio.Queue(), asyncio.Queue()
    to_app.put_nowait({"type": "websocket.connect"})
    scope = {"type": "websocket", "path": "/own", "headers": [], "query_string": b""}
    await app(scope, to_app.get, from_app.put)
    assert [from_app.get_nowait().get("text") for _ in range(2)] == [None, "hello"]


@pytest.mark.server
def test_at_its_limit_of_markets_a_token_still_hears_of_a_mistyped_name(tmp_path):
    with Host(tmp_path, token_entry("acme", max_markets=1)) as host:
        host.fill("acme-1", OPEN)
        assert refusal(host.post("acme", "acme-l", arrival("a"))) == (404, "unknown_market")
        assert refusal(host.post("acme", "acme-2", [arrival("a"), {"type": "Open"}])) == TOO_MANY


def test_commands_that_run_at_once_lose_no_entry(tmp_path):
    def make(number):
        return ohm("token", f"t{number}", *MAKE[2:], "--access", file).stdout.strip()

    file = tmp_path / "access.toml"
    with ThreadPoolExecutor(6) as pool:
        tokens = [*pool.map(make, range(6))]
    assert all(read_rules(file).token_for(token.encode()) for token in tokens)
    assert file.stat().st_mode & 0o777 == 0o600


def test_an_access_file_and_the_single_tokens_exclude_each_other(tmp_path):
    with pytest.raises(Unusable, match="takes the place of"):
        create_app(Service(access=write_access(tmp_path, ROOT)), read_token="secret")


@pytest.mark.server
def test_a_reload_ends_the_streams_of_revoked_and_changed_tokens_only(tmp_path):
    names, path = ["kept", "revoked", "narrowed", "demoted"], "/markets/m/decisions"
    with Host(tmp_path, *(token_entry(name, ["m*"]) for name in names)) as host:
        streams = {name: host.stream(name, path).iter_lines() for name in names}
        host.reload(
            token_entry("kept", ["m*"], rate=1000),
            token_entry("narrowed", ["m2"]),
            token_entry("demoted", ["m*"], ["write"]),
        )
        host.fill("m", OPEN, *SWAP)
        assert any("room-7" in line for line in streams.pop("kept"))
        for lines in streams.values():
            assert "room-7" not in "".join(lines)
        assert [host.get(name, path).status_code for name in names] == [200, 401, 403, 403]
        (tmp_path / "access.toml").write_text("[[token]\n")
        host.serve.wait_for("the old rules stay")
        assert host.get("kept", path).is_success


@pytest.mark.server
def test_a_post_whose_token_is_revoked_before_its_body_ends_changes_nothing(tmp_path):
    with Host(tmp_path, token_entry("acme")) as host:

        def body():
            yield b" "
            host.reload()
            yield json.dumps(OPEN).encode()

        connection = HTTPConnection(host.serve.url.removeprefix("http://"), timeout=30)
        host.callback(connection.close)
        headers = bearer("acme") | {"Content-Type": "application/json"}
        connection.request("POST", "/markets/acme-1/events", body(), headers)
        assert connection.getresponse().status == 401
        assert host.get("root", "/markets").json() == {"markets": []}


@pytest.mark.server
def test_one_customer_cannot_take_every_stream(tmp_path):
    entries = token_entry("a"), token_entry("a2", ["a-*"]), token_entry("b")
    few = {"ohm_stream.web.streams.open_streams.MOST_STREAMS": 8}
    with Host(tmp_path, *entries, constants=few) as host:
        first, _, third = (host.stream(who, "/markets/a-1/notices") for who in ("a", "a2", "a"))
        assert (first.status_code, third.status_code) == (200, 429)
        assert third.headers["Retry-After"]
        assert all(host.stream(who, "/markets/b-1/notices").is_success for who in ["b", "root"] * 2)
        assert host.stream("root", "/markets/b-1/notices").is_success
        first.close()
        until(lambda: host.stream("a", "/markets/a-1/notices").is_success)


class Time:
    now = 0.0

    def monotonic(self):
        return self.now


def test_a_rate_counts_requests_and_events_and_says_how_long_to_wait(tmp_path, monkeypatch):
    monkeypatch.setattr(rates, "time", time := Time())
    access = write_access(tmp_path, token_entry("a", rate=2), token_entry("b", rate=2))
    with in_process(tmp_path, access=access) as routes:

        def statuses(who, count):
            asked = (routes.http.get("/markets", headers=bearer(who)) for _ in range(count))
            return [answer.status_code for answer in asked]

        assert statuses("a", 3) == statuses("b", 3) == [200, 200, 429]
        time.now += 100
        assert routes.post(
            [OPEN, *map(arrival, "abcdefghij")], "a-1", headers=bearer("a")
        ).is_success
        refused = routes.post(arrival("late"), "a-1", headers=bearer("a"))
        assert refusal(refused) == (429, "rate_limited")
        assert refused.headers["Retry-After"] == "5"
        time.now += 4.9
        assert statuses("a", 5) == [429] * 5
        time.now += 0.11
        assert routes.http.get("/markets/a-1", headers=bearer("a")).json()["arrivals"] == 10


@pytest.mark.server
def test_a_reload_fills_no_bucket_and_send_waits_its_turn(tmp_path):
    slow, quick = token_entry("slow", rate=0.001), token_entry("quick", rate=2)
    with Host(tmp_path, slow) as host:
        assert host.get("slow", "/markets").is_success
        host.reload(slow, quick)
        assert refusal(host.get("slow", "/markets")) == (429, "rate_limited")
        log = jsonl(event | {"market": f"quick-{n}"} for n in (1, 2) for event in [OPEN, *SWAP[:2]])
        ohm("send", "-", "--http", host.serve.url, "--write-token", text_of("quick"), stdin=log)
        assert host.get("root", "/markets/quick-2").json()["arrivals"] == 2


def race(hosts, markets):
    """The markets whose first post got in."""

    def start(number):
        answer = hosts[number % len(hosts)].post("acme", markets[number], OPEN)
        assert answer.is_success or refusal(answer) == TOO_MANY
        return answer.is_success

    with ThreadPoolExecutor(len(markets)) as pool:
        got_in = [*pool.map(start, range(len(markets)))]
    return [market for market, is_in in zip(markets, got_in, strict=True) if is_in]


@pytest.mark.server
def test_a_limit_on_markets_counts_the_open_ones_also_after_a_kill(tmp_path):
    with Host(tmp_path, token_entry("acme", max_markets=2)) as host:
        host.fill("other", OPEN)
        host.fill("acme-0", OPEN)
        assert host.post("acme", "acme-wrong", {"type": "nonsense"}).status_code == 422
        assert race([host], ["acme-1"] * 8) == ["acme-1"] * 8
        host.restart()
        refused = host.post("acme", "acme-2", OPEN)
        assert refusal(refused) == TOO_MANY
        assert int(refused.headers["Retry-After"]) > 0
        assert host.get("root", "/markets/acme-2").status_code == 404
        assert host.post("acme", "acme-0", CLOSE).is_success
        assert len(race([host], [f"acme-{n}" for n in range(2, 18)])) == 1
        assert host.post("acme", "acme-1", arrival("ana")).is_success
        assert refusal(host.post("acme", "acme-0", arrival("ana"))) == (409, "market_closed")


@pytest.mark.server
def test_posts_that_race_through_two_workers_stay_within_the_limit(tmp_path):
    entry = token_entry("acme", max_markets=3)
    with (
        LoneNats(tmp_path) as nats,
        Host(tmp_path / "a", entry, nats=nats) as a,
        Host(tmp_path / "b", entry, nats=nats) as b,
    ):
        until(lambda: a.metric("ohm_shards_owned") == b.metric("ohm_shards_owned") == 1)
        assert "own rules" in a.serve.log
        for turn in range(3):
            started = race([a, b], [f"acme-{turn}-{n}" for n in range(16)])
            assert len(started) == 3
            for host in (a, b):
                listed = host.get("acme", "/markets").json()["markets"]
                assert {m["market"] for m in listed if m["status"] == "open"} == set(started)
            for market in started:
                assert b.post("acme", market, CLOSE).is_success


def test_a_claim_keeps_its_place_while_it_is_renewed_and_else_lapses(monkeypatch):
    monkeypatch.setattr(claims, "time", time := Time())
    made = claims.Claims()
    for key in "abc":
        made.make(key, key, EVERY_MARKET)
    time.now += claims.LASTS_S - 1
    assert made.make("b", "b", EVERY_MARKET) == ["a"]
    assert made.make("d", "d", Patterns.of(["b", "c", "d"])) == ["b", "c"]
    time.now += 2
    assert made.make("d", "d", EVERY_MARKET) == ["b"]


@pytest.mark.server
@pytest.mark.parametrize("every_s", [0.05, 1000])
def test_the_log_names_who_has_posted_and_has_every_post_by_the_stop(every_s, tmp_path):
    def logged():
        return [json.loads(line) for line in host.serve.lines if '"posted"' in line]

    pace = {"_EVERY_S": every_s, "_LINES_EACH_TIME": 2}
    constants = {f"ohm_stream.web.access.post_log.{name}": x for name, x in pace.items()}
    with Host(tmp_path, token_entry("acme"), constants=constants) as host:
        for _ in range(3):
            for number in range(4):
                host.post("acme", f"acme-{number}", [OPEN, {"type": "nonsense"}])
        if every_s < 1:
            until(lambda: sum(line["posts"] for line in logged()) == 12)
        else:
            until(lambda: len(logged()) == 2)
        host.http.post("/clock/confirm", headers=bearer("root"))
        assert host.serve.stop() == 0
    assert every_s < 1 or len(logged()) == 6
    last = [line for line in logged() if (line["token"], line["market"]) == ("acme", "acme-3")]
    sums = [sum(x[key] for x in last) for key in ("posts", "accepted", "duplicate", "rejected")]
    assert sums == [3, 1, 2, 3]
    assert re.search('confirm the clock.*"token": "root"', host.serve.log)
    assert text_of("acme") not in host.serve.log


@pytest.mark.server
def test_serve_says_when_the_broker_is_a_way_round_the_tokens(tmp_path):
    token, access = ["--read-token", "secret"], ["--access", write_access(tmp_path, ROOT)]
    with Mosquitto(tmp_path) as outside:
        for broker, flags, warning in (
            ("embedded", token, "the broker is open"),
            (outside.url, token, "the broker is open"),
            (outside.url, access, "own rules"),
            (outside.url, [*token, "--username", "service"], None),
            (outside.url, [], None),
            ("embedded", access, None),
            ("off", token, None),
        ):
            options = ["--broker", broker, "--mqtt-port", 0, *flags]
            with Serve(tmp_path / "data", *options, http="0") as service:
                service.wait_for("recovered")
                service.stop()
            assert re.findall("the broker is open|own rules", service.log) == [warning] * bool(
                warning
            )
