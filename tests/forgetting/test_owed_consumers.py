"""What a webhook or the broker is still owed is not cut."""

import json
import signal
from functools import partial

import pytest

from tests.hosting.test_webhooks import QUICK, Host
from tests.support.brokers import Stock
from tests.support.cluster import LoneNats
from tests.support.cut_markets import OPEN, cut, forget, is_cut, live
from tests.support.history import http, post
from tests.support.hosting import bearer, webhook_entry
from tests.support.processes import Mosquitto, Serve, until
from tests.support.proxy import Proxy
from tests.support.timers import PROMPT_RESENDING

pytestmark = pytest.mark.server
IDS = [1, 3, 4, 5, 7, 8, 9, 11, 12]  # of three days


@pytest.fixture(params=["one machine", "cluster"])
def host(request, tmp_path):
    """Its `begin` starts a service with these hooks, and gives a client."""

    def begin(*hooks):
        if nats:
            options = "--shards", 2, "--access", host.write(*hooks)
            host.service = host.enter_context(nats.worker(tmp_path, *options, constants=QUICK))
            until(lambda: host.owns(2))
        else:
            host.serve(*hooks)
        (client := http(host.service)).headers.update(bearer("all"))
        return client

    with Host(tmp_path) as host:
        nats = request.param == "cluster" and host.enter_context(LoneNats(tmp_path))
        host.begin = begin
        yield host


def cut_another(client, market):
    """By then, the cutter has come to any market that forgot earlier."""
    live(client, market, 1)
    cut(client, market, 1)


def test_a_hook_that_is_down_gets_everything_before_the_cut_even_after_a_kill(host):
    taken_up_to = 3
    receiver = host.receiver(lambda notice: 204 if notice["id"] <= taken_up_to else 503)
    client = host.begin(hook := webhook_entry("acme", receiver.url))
    live(client, "acme-1", 1, 2, 3)
    post(client, "acme-1", forget(2))
    cut_another(client, "bolt-1")
    assert not is_cut(client, "acme-1", 1)
    host.service.kill()
    client = host.begin(hook)
    cut_another(client, "bolt-2")
    assert not is_cut(client, "acme-1", 1)
    taken_up_to = 8  # what it is owed after that is kept anyway
    until(lambda: is_cut(client, "acme-1", 2))
    assert sorted({*receiver.ids("acme-1")}) == IDS[:6]
    taken_up_to = 12
    receiver.wait_for(*(("acme-1", number) for number in IDS))


def test_a_hook_that_was_out_of_the_file_during_a_cut_goes_on_after_it(host):
    receiver = host.receiver(lambda notice: 503)
    client = host.begin(hook := webhook_entry("acme", receiver.url))
    live(client, "acme-1", 1, 2)
    live(client, "acme-2", 1)
    host.rewrite()
    for market in ("acme-1", "acme-2"):
        cut(client, market, 1)
    receiver.answer = lambda notice: 204
    host.rewrite(hook)
    assert json.loads(host.service.wait_for("was cut while"))["missed_up_to_id"] == 4
    live(client, "acme-1", 3)
    live(client, "acme-2", 2)
    receiver.wait_for(("acme-1", 12), ("acme-2", 8))
    assert (receiver.ids("acme-1"), receiver.ids("acme-2")) == (IDS[3:], IDS[3:6])


def check_that_the_cut_waits(service, port, spoil, mend):
    with Stock(port, "ohm/m/decisions", "ohm/m/notices") as tap, service:
        client = http(service.online())
        spoil()
        live(client, "m", 1, 2, 3)
        post(client, "m", forget(3))
        post(client, "other", [OPEN, forget(1)])
        until(lambda: is_cut(client, "other", 0))
        assert not is_cut(client, "m", 1)
        mend()
        until(lambda: is_cut(client, "m", 3))
        assert [json.loads(text)["seq"] for text in tap.decisions(9)] == [*range(1, 10)]
        until(lambda: sorted({json.loads(text)["id"] for text in tap.heard("/notices")}) == IDS)


@pytest.mark.parametrize("in_cluster", [False, True])
def test_a_broker_that_is_out_of_reach_gets_everything_before_the_cut(in_cluster, tmp_path):
    with (
        LoneNats(tmp_path) if in_cluster else Mosquitto(tmp_path) as server,
        Proxy(port := server.mqtt_port if in_cluster else server.port) as proxy,
    ):
        options = ["--cluster", server.url, "--shards", 1] * in_cluster
        service = Serve(tmp_path / "data", "--broker", proxy.url, *options, http="127.0.0.1:0")
        check_that_the_cut_waits(service, port, proxy.silence, proxy.heal)


def test_notices_that_the_broker_refuses_are_not_cut_until_it_takes_them(tmp_path):
    def set_rules(more=""):
        reloads = broker.log.count("Reloading config")
        rules.write_text(allowed + more)
        broker.popen.send_signal(signal.SIGHUP)
        until(lambda: broker.log.count("Reloading config") > reloads)

    (rules := tmp_path / "acl").write_text(allowed := "topic readwrite ohm/#\n")
    with Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {rules}") as broker:
        options = {"http": "127.0.0.1:0", "constants": PROMPT_RESENDING}
        service = Serve(tmp_path / "data", "--broker", broker.url, **options)
        deny = partial(set_rules, "topic deny ohm/m/notices\n")
        check_that_the_cut_waits(service, broker.port, deny, set_rules)
