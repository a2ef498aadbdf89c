"""Ready means deciding."""

import os
import signal
import time

import pytest

from tests.support.brokers import KINDS, Deployment
from tests.support.markets import SWAP, arrival, departure
from tests.support.plug_ins import OPEN, install_trouble, mend_trouble
from tests.support.probes import get, metric
from tests.support.processes import until
from tests.support.timers import FREQUENT_HEARTBEATS, PROMPT_LAST_TRY, SOON_STUCK, STUCK_S

pytestmark = pytest.mark.server

HTTP = "127.0.0.1:0"


def await_not_ready(service, cause):
    until(lambda: cause in get(service, "/readyz")[1])
    assert (get(service, "/readyz")[0], get(service, "/healthz")[0]) == (503, 200)
    assert metric(service, "ohm_input_lag_seconds") >= STUCK_S


def await_ready(service):
    until(lambda: get(service, "/readyz")[0] == 200)
    until(lambda: metric(service, "ohm_input_lag_seconds") < 1)


def test_a_decision_that_never_ends_and_is_tried_alone(tmp_path):
    options = {"env": install_trouble(tmp_path), "constants": SOON_STUCK | PROMPT_LAST_TRY}
    with Deployment("mosquitto", tmp_path, http=HTTP, **options) as live:
        live.tap.publish([[OPEN, arrival("slow"), departure("slow")]])
        for _ in range(2):
            until(lambda: metric(live.service, "ohm_input_lag_seconds") > 1)
            live.service.kill()
            live.service.start()
        await_not_ready(live.service, "none has been decided")
        assert metric(live.service, "ohm_input_waiting") >= 1
        mend_trouble(tmp_path)
        await_ready(live.service)


@pytest.mark.parametrize("kind", KINDS)
def test_a_broker_that_is_connected_and_delivers_nothing(kind, tmp_path):
    with Deployment(kind, tmp_path, http=HTTP, constants=SOON_STUCK | FREQUENT_HEARTBEATS) as live:
        pid = live.outside.popen.pid if live.outside else live.embedded_pid
        os.kill(pid, signal.SIGSTOP)
        try:
            await_not_ready(live.service, "nothing has come through")
        finally:
            os.kill(pid, signal.SIGCONT)
        await_ready(live.service)
        live.tap.publish(SWAP)
        assert len(live.tap.decisions(2)) == 2


@pytest.mark.parametrize("kind", KINDS)
def test_a_quiet_service_stays_ready(kind, tmp_path):
    """With the real timers, since it shows that they suit one another."""
    with Deployment(kind, tmp_path, http=HTTP) as live:
        for _ in range(18):
            assert get(live.service, "/readyz")[0] == 200
            time.sleep(1)
