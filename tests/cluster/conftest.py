import pytest

from tests.support.cluster import LoneNats


@pytest.fixture
def server(tmp_path, starts_a_server):
    with LoneNats(tmp_path, max_payload=1 << 18) as server:
        yield server
