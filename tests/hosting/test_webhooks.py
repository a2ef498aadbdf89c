"""Webhooks of a real service, to real receivers."""

import json
import os
import signal
import ssl
import threading
import time
from base64 import b64encode
from contextlib import ExitStack

import httpx
import pytest
import trustme

from tests.support.cluster import LoneNats
from tests.support.damage import sql
from tests.support.hosting import (
    EVERYTHING,
    SECRET,
    bearer,
    token_entry,
    webhook_entry,
    write_access,
)
from tests.support.markets import arrival, departure
from tests.support.processes import Serve, free_port, ohm, until
from tests.support.receiver import Receiver

pytestmark = pytest.mark.server

PACKAGE = "ohm_stream.engine.outlets.webhooks"
QUICK = {
    "ohm_stream.access.file.POLL_S": 0.02,
    f"{PACKAGE}.turns.FIRST_WAIT_S": 0.05,
    f"{PACKAGE}.turns.LONGEST_WAIT_S": 0.2,
    f"{PACKAGE}.shard_webhooks.STORE_S": 0.05,
}
NO_SECOND_TRY = {f"{PACKAGE}.turns.FIRST_WAIT_S": 3600, f"{PACKAGE}.turns.LONGEST_WAIT_S": 3600}
NO_STORING = {f"{PACKAGE}.shard_webhooks.STORE_S": 3600}
OPEN, CLOSE = {"type": "open"}, {"type": "close"}


class Host(ExitStack):
    """A folder with an access file, and what runs on it."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.data = folder, folder / "data"
        self.http = self.enter_context(httpx.Client(headers=bearer("all"), trust_env=False))
        self.left = {}

    def receiver(self, *arguments, **options):
        return self.enter_context(Receiver(*arguments, **options))

    def write(self, *hooks, folder=None):
        return write_access(folder or self.folder, token_entry("all", ["*"], EVERYTHING), *hooks)

    def serve(self, *hooks, constants=(), more=(), broker="off", **options):
        arguments = "--broker", broker, "--access", self.write(*hooks), *more
        options |= {"http": "127.0.0.1:0", "constants": QUICK | dict(constants)}
        self.service = self.enter_context(Serve(self.data, *arguments, **options))
        until(lambda: self.get("/readyz").status_code == 200)
        return self.service

    def worker(self, nats, *hooks, shards=2):
        """It has an access file of its own."""
        (folder := self.folder / str(free_port())).mkdir()
        arguments = "--shards", shards, "--access", self.write(*hooks, folder=folder)
        self.service = self.enter_context(nats.worker(folder, *arguments, constants=QUICK))
        return self.service

    def owns(self, shards):
        return f"ohm_shards_owned {shards}.0" in self.get("/metrics").text

    def rewrite(self, *hooks):
        before = self.service.log.count("read the access file")
        self.write(*hooks)
        until(lambda: self.service.log.count("read the access file") > before)

    def get(self, path):
        return self.http.get(self.service.url + path)

    def post(self, market, *events):
        url = f"{self.service.url}/markets/{market}/events"
        self.http.post(url, json=events, timeout=60).raise_for_status()

    def decide(self, market, count=1, *then):
        """Makes so many notices, whose ids count from 1."""
        first = self.left.get(market, 0)
        self.left[market] = first + count
        stays = (make(n) for n in range(first, first + count) for make in (arrival, departure))
        self.post(market, *[OPEN] * (not first), *stays, *then)

    def metric(self, name, hook="acme"):
        start = f'ohm_webhook_{name}{{webhook="{hook}"}} '
        found = (x for x in self.get("/metrics").text.splitlines() if x.startswith(start))
        return next((float(line.removeprefix(start)) for line in found), None)

    def marks(self):
        return dict(sql(self.data, "SELECT name, json FROM marks WHERE name GLOB 'webhook*'"))

    def prune(self, market, code=0, place=None):
        return ohm("prune", *(place or ("--data", self.data)), "--market", market, code=code)


@pytest.fixture
def host(tmp_path):
    with Host(tmp_path) as host:
        yield host


def acme(receiver, markets=None):
    return webhook_entry("acme", receiver.url, markets)


def refuse(notice):
    return 500


def accept(notice):
    return 200


@pytest.mark.parametrize("broker", ["off", "embedded"])
def test_each_notice_of_its_markets_is_posted_signed_and_in_order(host, broker):
    receiver = host.receiver()
    host.serve(acme(receiver), broker=broker, more=["--mqtt-port", free_port()])
    host.decide("other")
    host.decide("acme-1", 100)
    board = {"settle": "at-once", "mechanism": "sd-safe", "confirm_within": "1h"}
    pair = [
        {"type": "arrival", "agent": agent, "item": item, "ranking": [wish], "meta": "Zoë"}
        for agent, item, wish in (("ana", "a", "b"), ("ben", "b", "a"))
    ]
    host.post("acme-2", OPEN | board, *pair, {"type": "confirm", "proposal": 1})
    receiver.wait_for(("acme-1", 100), ("acme-2", 3))
    assert (receiver.ids("acme-1"), receiver.ids("acme-2")) == ([*range(1, 101)], [1, 3])
    assert (
        len({post.headers["webhook-id"] for post in receiver.posts}) == len(receiver.posts) == 102
    )
    page = host.get("/markets/acme-2/notices").content
    for post in receiver.posts:
        assert post.key[0] == "acme-1" or post.body in page
        assert post.headers["content-type"] == "application/json"
        assert "." not in post.headers["webhook-id"]
    until(lambda: host.metric("deliveries_total") == 102)
    assert host.metric("markets_owed") == host.metric("lag_seconds") == 0


def test_a_refused_notice_is_tried_again_and_holds_up_only_its_own_market(host):
    receiver = host.receiver(lambda x: 410 if (x["market"], x["id"]) == ("acme-1", 2) else 200)
    service = host.serve(acme(receiver))
    host.decide("acme-1", 3)
    until(lambda: len({post.headers["webhook-timestamp"] for post in receiver.posts[1:]}) > 2)
    host.decide("acme-2", 3)
    receiver.wait_for(("acme-2", 3))
    assert receiver.ids("acme-1") == [1]
    assert len({x.headers["webhook-id"] for x in receiver.posts if x.status == 410}) == 1
    until(lambda: host.metric("markets_owed") == 1)
    assert host.metric("lag_seconds") > 1 and host.metric("failures_total") > 2
    assert "a webhook has recovered" not in service.log
    receiver.answer = accept
    service.wait_for("a webhook has recovered")
    receiver.wait_for(("acme-1", 3))
    assert receiver.ids("acme-1") == [1, 2, 3]
    assert service.log.count("it answered 410") == 1


@pytest.mark.parametrize("status", [302, 307])
def test_a_redirect_is_a_failure_and_neither_a_cookie_nor_a_proxy_is_used(host, status):
    elsewhere = host.receiver()
    receiver = host.receiver(lambda _: (status, {"Location": elsewhere.url, "Set-Cookie": "a=b"}))
    env = os.environ | {"http_proxy": elsewhere.url.removesuffix("/swaps"), "no_proxy": ""}
    url = receiver.url.replace("127.0.0.1", "localhost")
    service = host.serve(webhook_entry("acme", url), env=env)
    host.decide("acme-1")
    until(lambda: len(receiver.posts) > 2)
    assert not elsewhere.posts and "cookie" not in receiver.posts[-1].headers
    service.wait_for("redirects are not followed")


def test_the_log_has_each_new_cause_and_a_recovery_at_a_new_url(host):
    receiver, other = host.receiver(lambda _: 503), host.receiver()
    hook = webhook_entry("acme", receiver.url)
    service = host.serve(hook, constants={f"{PACKAGE}.sender._QUIET_S": 0})
    host.decide("acme-1")
    service.wait_for("it answered 503")
    receiver.answer = lambda _: 401
    service.wait_for("it answered 401")
    host.write(webhook_entry("acme", other.url))
    service.wait_for("a webhook has recovered")


def test_retry_after_is_honoured(host):
    receiver = host.receiver(lambda _: 200 if receiver.posts else (429, {"Retry-After": "1"}))
    host.serve(acme(receiver))
    host.decide("acme-1")
    receiver.wait_for(("acme-1", 1))
    assert receiver.posts[1].at - receiver.posts[0].at > 0.99


def test_a_2xx_counts_though_its_body_never_comes(host):
    receiver = host.receiver(lambda _: (200, {"Content-Length": str(2**40)}))
    host.serve(acme(receiver))
    host.decide("acme-1", 2)
    receiver.wait_for(("acme-1", 2))
    assert receiver.ids("acme-1") == [1, 2]


def test_dead_and_hanging_hooks_delay_no_other_and_their_urls_stay_out_of_the_log(host):
    healthy, hanging = host.receiver(), host.receiver()
    hanging.answer, port = hanging.hang, free_port()
    service = host.serve(
        acme(healthy),
        webhook_entry("slow", hanging.url, ["*"]),
        webhook_entry("dead", f"http://user:hush1@127.0.0.1:{port}/hush2?key=hush3", ["*"]),
        constants={f"{PACKAGE}.posting.TIMEOUT_S": 3600, f"{PACKAGE}.turns.PROBE_S": 0.05},
    )
    markets = [f"acme-{n}" for n in range(40)]
    for market in markets:
        host.decide(market, 2)
    healthy.wait_for(*((market, 2) for market in markets))
    assert host.metric("markets_owed", "slow") == host.metric("markets_owed", "dead") == 40
    assert "refused" in service.wait_for("a webhook is failing")
    revived = host.receiver(port=port)
    revived.wait_for(*((market, 2) for market in markets))
    assert revived.posts[0].path == "/hush2?key=hush3"
    assert revived.posts[0].headers["authorization"] == f"Basic {b64encode(b'user:hush1').decode()}"
    assert "hush" not in host.get("/metrics").text
    assert service.stop() == 0
    assert "hush" not in service.log and "Unclosed" not in service.log


def test_a_post_that_gets_no_answer_is_given_up_and_tried_again(host):
    receiver = host.receiver()
    receiver.answer = receiver.hang
    service = host.serve(acme(receiver), constants={f"{PACKAGE}.posting.TIMEOUT_S": 0.3})
    host.decide("acme-1")
    service.wait_for("it gave no answer")
    receiver.answer = accept
    receiver.wait_for(("acme-1", 1))


def test_tls_is_verified(host):
    authority, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(trusted := host.folder / "ca.pem")
    receiver = host.receiver(tls=tls)
    service = host.serve(acme(receiver))
    host.decide("acme-1")
    service.wait_for("its certificate is not trusted")
    assert service.stop() == 0 and not receiver.posts
    misnamed = webhook_entry("misnamed", receiver.url.replace("127.0.0.1", "localhost"), ["*"])
    arguments = "--broker", "off", "--access", host.write(acme(receiver), misnamed)
    env = os.environ | {"SSL_CERT_FILE": str(trusted)}
    with Serve(host.data, *arguments, http="127.0.0.1:0", fresh=True, env=env) as host.service:
        receiver.wait_for(("acme-1", 1))
        until(lambda: host.get("/readyz").status_code == 200)
        host.decide("other")
        host.service.wait_for("Hostname mismatch")


def test_a_hook_starts_when_it_is_added_and_a_kill_just_then_loses_nothing(host):
    receiver = host.receiver(refuse)
    service = host.serve(constants=NO_STORING)
    host.decide("acme-1")
    assert not host.marks()
    host.rewrite(acme(receiver))
    host.decide("acme-1")
    service.kill()
    late = webhook_entry("late", (other := host.receiver(refuse)).url, ["*"])
    service = host.serve(acme(receiver), late, constants=NO_STORING)
    host.decide("acme-1")
    service.kill()
    receiver.answer = other.answer = accept
    host.serve(acme(receiver), late)
    for each in (receiver, other):
        each.wait_for(("acme-1", 3))
    assert (receiver.ids("acme-1")[0], other.ids("acme-1")[0]) == (2, 3)


def assert_whole_and_in_order(receiver, last_ids):
    """After a kill it may go back, but never skips."""
    receiver.wait_for(*last_ids.items())
    for market, last_id in last_ids.items():
        assert [*dict.fromkeys(receiver.ids(market))] == [*range(1, last_id + 1)]


def test_kills_lose_nothing_and_repeat_only_what_was_not_stored(host):
    room = threading.Semaphore(0)
    receiver = host.receiver(lambda _: room.acquire(timeout=60) and 200)
    host.serve(acme(receiver))
    for _ in range(3):
        for n in range(5):
            host.decide(f"acme-{n}", 20)
        taken = len(receiver.posts)
        room.release(40)
        until(lambda taken=taken: len(receiver.posts) >= taken + 40)
        host.service.kill()
        host.serve(acme(receiver))
    room.release(10_000)
    assert_whole_and_in_order(receiver, host.left)
    until(lambda: host.metric("markets_owed") == 0)
    until(lambda: host.marks().keys() == {"webhook:acme", "webhooks"})
    until(lambda: host.marks()["webhooks"] == "15")
    host.service.kill()
    receiver.posts.clear()
    host.serve(acme(receiver))
    host.decide("acme-0")
    receiver.wait_for(("acme-0", 61))
    assert len(receiver.posts) == 1


def test_a_clean_restart_repeats_nothing(host):
    receiver = host.receiver(lambda _: time.sleep(0.01) or 200)
    service = host.serve(acme(receiver), constants=NO_STORING)
    host.decide("acme-1", 100)
    receiver.wait_for(("acme-1", 5))
    assert service.stop() == 0
    host.serve(acme(receiver))
    receiver.wait_for(("acme-1", 100))
    assert receiver.ids("acme-1") == [*range(1, 101)]


def test_a_hook_that_is_idle_or_only_fails_writes_nothing(host):
    def commits_after_more_tries():
        tries = len(receiver.posts)
        until(lambda: len(receiver.posts) > tries + 4)
        lines = host.get("/metrics").text.splitlines()
        return [line for line in lines if line.startswith("ohm_commit_seconds_count")]

    receiver = host.receiver(refuse)
    host.serve(acme(receiver), webhook_entry("idle", receiver.url))
    host.decide("acme-1")
    until(lambda: "webhook-owed:acme:acme-1" in host.marks())
    until(lambda: commits_after_more_tries() == commits_after_more_tries())


def test_a_changed_url_or_secret_takes_effect_at_once_and_each_secret_signs(host):
    new_secret = "whsec_" + b64encode(bytes(range(1, 33))).decode()
    old, new = host.receiver(refuse), host.receiver(secret=new_secret)
    host.serve(acme(old), constants=NO_SECOND_TRY)
    host.decide("acme-1")
    until(lambda: old.posts)
    host.rewrite(acme(new))
    until(lambda: new.posts)
    assert new.posts[0].status == 401
    (host.folder / "hook.secret").write_text(f"{SECRET}\n{new_secret}\n")
    new.wait_for(("acme-1", 1))
    new.secret = SECRET
    host.decide("acme-1")
    new.wait_for(("acme-1", 2))
    assert len(old.posts) == 1 and host.metric("failures_total") >= 1


def test_changed_patterns_start_new_markets_and_end_old_ones(host):
    dead, receiver = host.receiver(refuse), host.receiver()
    host.serve(acme(dead, ["kept-*", "old"]))
    for market in ("kept-1", "old", "new"):
        host.decide(market)
    host.rewrite(acme(receiver, ["kept*", "new"]))
    for market in ("old", "kept-1", "new"):
        host.decide(market)
    receiver.wait_for(("kept-1", 2), ("new", 2))
    assert sorted(receiver.taken()) == [("kept-1", 1), ("kept-1", 2), ("new", 2)]
    until(lambda: host.metric("markets_owed") == 0)
    host.post("old", CLOSE)
    host.prune("old")


def test_a_hook_that_is_put_back_goes_on_where_it_was(host):
    receiver = host.receiver(refuse)
    service = host.serve(acme(receiver))
    host.decide("acme-1")
    host.decide("acme-2", 1, CLOSE)
    until(lambda: host.metric("markets_owed") == 2)
    host.rewrite()
    assert json.loads(service.wait_for("it is dropped"))["markets_owed"] == 2
    until(lambda: 'webhook="acme"' not in host.get("/metrics").text)
    host.decide("acme-1")
    host.prune("acme-2")
    receiver.answer = accept
    host.rewrite(acme(receiver))
    receiver.wait_for(("acme-1", 2))
    assert receiver.taken() == [("acme-1", 1), ("acme-1", 2)]
    service.wait_for("was pruned while its webhook was out")
    until(lambda: host.metric("markets_owed") == 0)


def test_a_dropped_hook_is_forgotten_in_time(host):
    receiver = host.receiver(refuse)
    soon = {f"{PACKAGE}.shard_webhooks.{name}": 0.05 for name in ("KEPT_S", "_FORGET_EVERY_S")}
    host.serve(acme(receiver), constants=soon)
    host.decide("acme-1")
    until(lambda: len(host.marks()) == 3)
    host.rewrite()
    until(lambda: not host.marks())
    host.decide("acme-1")
    receiver.answer = accept
    host.rewrite(acme(receiver))
    host.decide("acme-1")
    receiver.wait_for(("acme-1", 3))
    assert receiver.taken() == [("acme-1", 3)]


def test_what_is_owed_is_not_pruned_and_what_was_just_taken_is(host):
    receiver = host.receiver(lambda notice: 500 if notice["market"] == "acme-owed" else 200)
    service = host.serve(acme(receiver), constants=NO_STORING)
    for market in ("acme-owed", "acme-taken", "other"):
        host.decide(market, 1, CLOSE)
    until(lambda: host.metric("deliveries_total") == 1)
    assert "a webhook is still owed" in host.prune("acme-owed", code=1).stderr
    host.prune("acme-taken")
    host.decide("acme-unread", 1, CLOSE)
    service.kill()
    host.prune("other")
    for market in ("acme-owed", "acme-unread"):
        assert "a webhook is still owed" in host.prune(market, code=1).stderr
    assert host.serve().stop() == 0
    host.prune("acme-owed")


def test_retain_waits_for_a_hook(host):
    receiver = host.receiver(refuse)
    host.serve(acme(receiver), more=["--retain", "1s"])
    for market in ("acme-1", "other"):
        host.decide(market, 1, CLOSE)
    until(lambda: host.get("/markets/other").status_code == 410)
    assert host.get("/markets/acme-1").status_code == 200
    receiver.answer = accept
    until(lambda: host.get("/markets/acme-1").status_code == 410)
    assert receiver.taken() == [("acme-1", 1)]


def test_a_start_without_the_file_and_a_backup_both_keep_what_is_owed(host):
    receiver = host.receiver()
    assert host.serve(acme(receiver)).stop() == 0
    with Serve(host.data, "--broker", "off", http="127.0.0.1:0") as host.service:
        host.service.wait_for("webhooks get nothing without --access")
        until(lambda: host.get("/readyz").status_code == 200)
        host.decide("acme-1", 1, CLOSE)
        host.prune("acme-1", code=1)
        ohm("backup", "--data", host.data, backup := host.folder / "backup")
    host.data = backup
    host.serve(acme(receiver))
    receiver.wait_for(("acme-1", 1))


def test_a_market_beyond_repair_holds_up_no_other(host):
    receiver = host.receiver(refuse)
    service = host.serve(acme(receiver))
    for market in ("acme-1", "acme-2"):
        host.decide(market, 2)
    assert service.stop() == 0
    for table in ("decisions", "events"):
        sql(host.data, f"DELETE FROM {table} WHERE market = 'acme-1'")
    receiver.answer = accept
    host.serve(acme(receiver)).wait_for("its notices cannot be read")
    host.decide("acme-2")
    receiver.wait_for(("acme-2", 3))
    until(lambda: host.metric("markets_owed") == 1)


def test_a_cluster_loses_nothing_to_a_failover_or_to_a_worker_whose_file_lags(host):
    receiver = host.receiver(lambda notice: 200 if notice["id"] < 6 else 500)
    nats = host.enter_context(LoneNats(host.folder))
    first = host.worker(nats, acme(receiver))
    until(lambda: host.owns(2))
    for n in range(8):
        host.decide(f"acme-{n}", 10)
    host.decide("acme-closed", 10, CLOSE)
    receiver.wait_for(*((market, 5) for market in host.left))
    until(lambda: host.metric("markets_owed") == 9)
    first.kill()
    lagging = host.worker(nats)
    until(lambda: host.owns(2))
    for n in range(8):
        host.decide(f"acme-{n}", 10)
    cluster = "--cluster", nats.url
    assert "a webhook is still owed" in host.prune("acme-closed", 1, cluster).stderr
    assert lagging.stop() == 0
    assert "a webhook is still owed" in host.prune("acme-closed", 1, cluster).stderr
    receiver.answer = accept
    host.worker(nats, acme(receiver))
    assert_whole_and_in_order(receiver, host.left)
    until(lambda: host.owns(2) and host.metric("markets_owed") == 0)
    host.prune("acme-closed", 0, cluster)


@pytest.mark.long
def test_a_worker_that_has_lost_its_shard_sends_no_more(host):
    nats, receiver = host.enter_context(LoneNats(host.folder)), host.receiver(refuse)
    frozen = host.worker(nats, acme(receiver), shards=1)
    until(lambda: host.owns(1))
    for market in ("acme-1", "acme-refused"):
        host.decide(market)
    until(lambda: receiver.posts)
    frozen.popen.send_signal(signal.SIGSTOP)
    host.worker(nats, acme(receiver), shards=1)
    until(lambda: host.owns(1))
    frozen.popen.send_signal(signal.SIGCONT)
    until(lambda: "taken a shard's lease" in frozen.log or "gave a shard up" in frozen.log)
    receiver.answer = lambda notice: 200 if notice["market"] == "acme-1" else 500
    receiver.wait_for(("acme-1", 1))
    tries = len(receiver.posts)
    until(lambda: len(receiver.posts) > tries + 8)
    assert receiver.taken() == [("acme-1", 1)]
