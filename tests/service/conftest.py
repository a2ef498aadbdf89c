import pytest

from tests.support.brokers import KINDS, Deployment


@pytest.fixture(params=KINDS)
def live(request, tmp_path, starts_a_server):
    with Deployment(request.param, tmp_path) as deployment:
        yield deployment


@pytest.fixture
def on_mosquitto(tmp_path, starts_a_server):
    with Deployment("mosquitto", tmp_path) as deployment:
        yield deployment
