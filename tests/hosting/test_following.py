"""`Client`, `watch` and `send` over HTTP, under an access file."""

import asyncio
import json
import ssl
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import pytest
import trustme

from ohm_stream import Client, Unusable, replay
from tests.support.hosting import bearer, text_of, token_entry, write_access
from tests.support.markets import arrival, departure, jsonl
from tests.support.processes import OHM, Process, Serve, free_port, ohm, until
from tests.support.proxy import Proxy
from tests.support.ward import WARD

ACME = text_of("acme")
OTHERS = token_entry("bolt"), token_entry("poster", ["acme-*"], ["write"])
SWAP = [
    {"type": "open", "settle": "at-once"},
    arrival("ana", ["ben"]),
    arrival("ben", ["ana"]),
]


class Hosted(Serve):
    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        access = self.admit(token_entry("acme"))
        super().__init__(folder / "data", "--broker", "off", "--access", access, http=self.port)

    def admit(self, *entries):
        slow = token_entry("slow", ["acme-*"], rate=4)
        return write_access(self.folder, *entries, *OTHERS, slow, token_entry("one", max_markets=1))

    def start(self):
        super().start().wait_for("recovered")
        until(lambda: httpx.get(f"{self.url}/readyz", trust_env=False).is_success)
        return self

    def post(self, events, market="acme-1", token="poster"):
        url = f"{self.url}/markets/{market}/events"
        httpx.post(url, json=events, headers=bearer(token), trust_env=False).raise_for_status()

    def leave(self, name, *where):
        self.post([{"type": "open"}, arrival(name), departure(name)], *where)


@pytest.fixture
def hosted(tmp_path, starts_a_server):
    with Hosted(tmp_path) as service:
        yield service


async def take(watch, count):
    async with asyncio.timeout(60):
        return [await anext(watch) for _ in range(count)]


async def agents(watch, count):
    return [decision.agent for decision in await take(watch, count)]


async def test_it_sends_and_follows_a_board(hosted):
    hosted.leave("earlier")
    async with Client(hosted.url, token=ACME) as client:
        notices, decisions = await client.watch_notices(), await client.watch("acme-ward")
        hosted.leave("another's", "bolt-1", "bolt")
        receipts = await client.send([WARD[0], {"type": "x"}, *WARD[1:]], market="acme-ward")
        assert [n for n, each in enumerate(receipts) if each.status != "accepted"] == [1]
        events = [event | {"market": "acme-ward"} for event in WARD]
        expected = [(n.id, n.type) for n in replay(events, notices=True)]
        got = await take(notices, len(expected))
        assert [(n.id, n.type) for n in got] == expected
        binding = [decision for notice in got for decision in notice.decisions]
        assert await take(decisions, len(binding)) == binding
        assert await agents(await client.watch(after="start"), 1) == ["earlier"]
    assert [each async for each in notices] == []


async def test_nothing_is_missed_or_repeated_across_kills_even_before_the_first_notice(hosted):
    with Proxy(hosted.port) as proxy:
        async with Client(f"http://127.0.0.1:{proxy.port}", token=ACME) as client:
            watch = await client.watch()
            for name in "abc":
                proxy.silence()
                hosted.leave(f"{name}1")
                hosted.kill()
                proxy.hang_up()
                proxy.heal()
                with pytest.raises(TimeoutError):  # which must not end the watch
                    await asyncio.wait_for(anext(watch), 0.2)
                hosted.start().leave(f"{name}2", "acme-2")
                assert await agents(watch, 2) == [f"{name}1", f"{name}2"]


async def test_a_connection_that_goes_silent_is_replaced(hosted, monkeypatch, caplog):
    monkeypatch.setattr("ohm_stream.client.feed_stream._SILENCE_S", 0.5)
    with Proxy(hosted.port) as proxy:
        async with Client(f"http://127.0.0.1:{proxy.port}", token=ACME) as client:
            watch = await client.watch()
            proxy.silence("down")
            hosted.leave("ana")
            coming = asyncio.create_task(agents(watch, 1))
            await asyncio.to_thread(until, lambda: "does not answer" in caplog.text)
            proxy.heal()
            assert await coming == ["ana"]


async def test_a_cursor_resumes_and_never_points_into_a_swap(hosted):
    async with Client(hosted.url, token=ACME) as client:
        watch = await client.watch("acme-swaps")
        at_first = watch.cursor
        hosted.post(SWAP, "acme-swaps")
        hosted.leave("cleo")
        assert (await agents(watch, 1), watch.cursor) == (["ben"], at_first)
        assert await agents(watch, 1) == ["ana"]
        assert await agents(await client.watch(after=watch.cursor), 1) == ["cleo"]
        assert await agents(await client.watch(after=at_first), 3) == ["ben", "ana", "cleo"]


async def test_a_revoked_token_ends_the_watch(hosted):
    async with Client(hosted.url, token=ACME) as client:
        watch = await client.watch()
        hosted.admit()
        with pytest.raises(Unusable, match=r"401.*revoked") as refusal:
            await take(watch, 1)
    assert ACME not in str(refusal.value)


async def test_each_refusal_says_what_to_change(hosted, tmp_path):
    (tmp_path / "other").mkdir()
    with Hosted(tmp_path / "other") as other:
        async with Client(other.url, token=ACME) as client:
            foreign = (await client.watch()).cursor
    for path, token, arguments, words in [
        ("", None, {}, "401. Give a token that may read as token="),
        ("", text_of("poster"), {}, "403 .this token may not read"),
        ("", ACME, {"market": "bolt-1"}, "403 .* may read the market bolt-1"),
        ("", ACME, {"market": "a/b"}, "cannot name a market"),
        ("", ACME, {"after": foreign}, "410. The cursor is of another journal"),
        ("", ACME, {"after": "né e"}, "422. That is no cursor"),
        ("", ACME, {"shadows": True}, "only the binding decisions"),
        ("/elsewhere", ACME, {}, "404.* gives no feed"),
    ]:
        async with Client(hosted.url + path, token=token) as client:
            with pytest.raises(Unusable, match=words):
                await client.watch(**arguments)


async def test_settings_of_the_other_way_are_refused():
    broker, service = (f"{scheme}://127.0.0.1:{free_port()}" for scheme in ("mqtt", "http"))
    with pytest.raises(Unusable, match="token= is for HTTP"):
        Client(broker, token="word")
    with pytest.raises(Unusable, match="give token="):
        Client(service, password="word")
    with pytest.raises(Unusable, match="after= needs the feed"):
        await Client(broker).watch_notices(after="start")
    async with Client(service, timeout_s=0.3) as client:
        for call in (client.watch(), client.send({"type": "open"})):
            with pytest.raises(TimeoutError, match="refuses the connection"):
                await call
    assert (
        "--after needs the feed" in ohm("watch", "--broker", broker, "--after", "x", code=2).stderr
    )


@contextmanager
def answering(*answers, tls=None):
    """A server that gives each in turn, and then the last again. It notes its requests."""
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            asked.append((time.monotonic(), self.path))
            self.wfile.write(b"HTTP/1.0 " + answers[min(len(asked), len(answers)) - 1].encode())

        do_POST = do_GET

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield f"http{'s' * bool(tls)}://127.0.0.1:{server.server_port}", asked
        finally:
            server.shutdown()


STREAM = "200 OK\r\nContent-Type: text/event-stream\r\n\r\n"
BUSY = "429 Busy\r\nRetry-After: 1\r\n\r\n"


async def test_it_waits_as_it_is_told_and_drops_half_an_event():
    (notice,) = replay([arrival("ana", meta="x" * 9000), departure("ana")], notices=True)
    event = f"id: second\r\ndata: {notice.to_json()}\r\n\r\n"
    with answering(f"{STREAM}id: first\n\n{event[:-9]}", BUSY, STREAM + event) as (url, asked):
        async with Client(url) as client:
            watch = await client.watch_notices()
            assert (await take(watch, 1), watch.cursor) == ([notice], "second")
    times, paths = zip(*asked, strict=True)
    assert [path.partition("=")[2] for path in paths] == ["now", "first", "first"]
    assert times[2] - times[1] >= 1


async def test_tls_and_redirects():
    authority, ours = trustme.CA(), ssl.create_default_context()
    authority.issue_cert("127.0.0.1").configure_cert(
        theirs := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    )
    authority.configure_trust(ours)
    with answering("307 Moved\r\nLocation: /other\r\n\r\n", tls=theirs) as (url, asked):
        for tls, words in (None, "give its authority as tls="), (ours, "redirects to '/other'"):
            async with Client(url, token="word", tls=tls) as client:
                with pytest.raises(Unusable, match=words):
                    await client.watch()
    assert len(asked) == 1


async def test_a_cancelled_send_is_not_tried_again():
    with answering(BUSY) as (url, asked):
        async with Client(url, timeout_s=None) as client:
            sending = asyncio.create_task(client.send({"type": "open"}, market="first"))
            await asyncio.to_thread(until, lambda: asked)
            sending.cancel()
            before = len(asked)
            sending = asyncio.create_task(client.send({"type": "open"}, market="second"))
            await asyncio.to_thread(until, lambda: len(asked) >= before + 3)
            sending.cancel()
    assert {path for _, path in asked[before:]} == {"/markets/second/events"}


def watched(hosted, *more, code=0):
    done = ohm("watch", "--http", hosted.url, *more, code=code)
    return done.stderr if code else [json.loads(x).get("agent") for x in done.stdout.splitlines()]


def test_the_command_goes_on_from_its_file(hosted, tmp_path, monkeypatch):
    monkeypatch.setenv("OHM_READ_TOKEN", ACME)
    hosted.leave("earlier")
    file = "--cursor-file", tmp_path / "cursor"
    with Process(*OHM, "watch", "--http", hosted.url, *file) as watcher:
        watcher.wait_for("watching")
    hosted.post(SWAP, "acme-swaps")
    hosted.leave("cleo")
    assert watched(hosted, *file, "--count", 1) == ["ben", "ana"]
    assert watched(hosted, *file, "--count", 1, "--after", "start") == ["cleo"]
    assert watched(hosted, "--count", 2, "--after", "start") == ["earlier", "ben"]
    file[1].write_text("notes\n")
    assert "no cursor" in watched(hosted, *file, code=2)
    assert file[1].read_text() == "notes\n"
    assert "cannot write" in watched(hosted, "--cursor-file", tmp_path / "no/folder", code=2)


def test_the_file_does_not_pass_what_could_not_be_written(hosted, tmp_path):
    hosted.leave("ana")
    call = ["--after", "start", "--cursor-file", tmp_path / "cursor", "--read-token", ACME]
    full = "sh", "-c", '"$@" > /dev/full', "sh"
    with Process(*full, *OHM, "watch", "--http", hosted.url, *call) as watcher:
        assert watcher.wait() == 2
    assert watched(hosted, *call, "--count", 1) == ["ana"]


def test_the_command_outlasts_a_restart_and_ends_with_its_token(hosted, tmp_path):
    (token := tmp_path / "token").write_text(f"{ACME}\n")
    call = "watch", "--http", hosted.url, "--notices", "--read-token-file", token
    with Process(*OHM, *call) as watcher:
        watcher.wait_for("watching")
        hosted.leave("ana")
        hosted.stop()
        watcher.wait_for("Trying again")
        hosted.start().leave("ben")
        watcher.wait_for('"agent":"ben"')
        hosted.admit()
        assert watcher.wait() == 2
    assert [json.loads(line)["id"] for line in watcher.lines if line[0] == "{"] == [1, 2]
    assert "revoked: give one that may read as --read-token-file" in watcher.log


def test_send_waits_for_its_rate_and_words_each_refusal(hosted):
    def send(token, *markets, code=0):
        events = [{"type": "open"}, *map(arrival, "abcdefghijk")]
        log = jsonl([event | {"market": market} for market in markets for event in events])
        call = "--http", hosted.url, "--write-token", text_of(token), "--timeout", 1.9
        return ohm("send", "-", *call, stdin=log, code=code).stderr

    said = send("slow", "acme-1", "acme-2")
    assert "past its rate" in said
    assert "accepted: 24" in said
    assert "close one that is over" in send("one", "one-1", "one-2", code=2)
    assert "that may write to the market acme-1 as" in send("bolt", "acme-1", code=2)
    assert "may have been revoked" in send("nobody", "acme-1", code=2)
