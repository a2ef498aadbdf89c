import pytest

from tests.support.cluster import LoneNats


@pytest.fixture
def server(tmp_path):
    with LoneNats(tmp_path, max_payload=1 << 18) as server:
        yield server
