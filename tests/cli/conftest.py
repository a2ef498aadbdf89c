import os
import sys
from pathlib import Path
from uuid import uuid4

import pytest

from tests.support.processes import Serve, free_port


@pytest.fixture(scope="package")
def service(tmp_path_factory, starts_a_server):
    """One for all these tests, each of which has a market of its own."""
    port = free_port()
    with Serve(tmp_path_factory.mktemp("data"), "--mqtt-port", port, http="127.0.0.1:0") as service:
        service.broker = f"mqtt://127.0.0.1:{port}"
        yield service.online()
        service.stop()


@pytest.fixture
def market():
    return uuid4().hex


@pytest.fixture
def with_our_path():
    """An environment in which a shell finds `ohm-stream`."""
    return os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
