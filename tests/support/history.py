"""Markets with a past that can be searched for, and what a user can see of them."""

import re
import zlib
from contextlib import suppress

import httpx

from tests.support.markets import arrival, departure
from tests.support.probes import files_in

CLOSE = {"type": "close"}


def secret(market):
    return f"SECRET-{market}-"


def visits(market, round_=0, count=2):
    """People who trade in a ring. Each name, id and `meta` has the market's secret."""
    names = [f"{secret(market)}{round_}-{n}" for n in range(count)]
    wishes = zip(names, names[1:] + names[:1], strict=True)
    return [
        *(arrival(name, [wish], id=name, meta={"mail": name}) for name, wish in wishes),
        *map(departure, names),
    ]


def secrets_in(data):
    """The markets whose secret is there, plainly or compressed."""
    parts = [data]
    for start in re.finditer(b"\x78\x01", data):
        with suppress(zlib.error):
            parts.append(zlib.decompressobj().decompress(data[start.start() :][: 1 << 20]))
    return {name.decode() for part in parts for name in re.findall(rb"SECRET-(\w+)-", part)}


def secrets_in_files(folder):
    found = set()
    for path in files_in(folder):
        with suppress(FileNotFoundError):
            found |= secrets_in(path.read_bytes())
    return found


def http(service):
    """It speaks no TLS, so it is spared the loading of certificates."""
    return httpx.Client(base_url=service.url, trust_env=False, timeout=30, verify=False)


def post(client, market, events):
    answer = client.post(f"/markets/{market}/events", json=events)
    assert answer.is_success, answer.text
    return answer.json()


def statuses(answer):
    return [receipt.get("code", receipt["status"]) for receipt in answer["receipts"]]


def all_that_is_read(client):
    """Every market's summary, decisions and agents."""
    seen = {}
    for summary in client.get("/markets").json()["markets"]:
        path = f"/markets/{summary['market']}"
        decisions = client.get(f"{path}/decisions?shadows=true").json()["decisions"]
        stays = [client.get(f"{path}/agents/{d['agent']}").json() for d in decisions[:3]]
        assert client.get(path).json() == summary
        seen[summary["market"]] = summary, decisions, stays, client.get(f"{path}/agents").json()
    return seen
