"""What each route needs of a token. Under an access file, one that is not listed admits nobody."""

from typing import NamedTuple

from ohm_stream.access.rules import PERMISSIONS, Permission


class Need(NamedTuple):
    """Besides this, a token must cover the `{market}` in a route's path."""

    one_of: tuple[Permission, ...]
    of_every_market: bool = False


NO_TOKEN = Need(())
ANY_TOKEN = Need(tuple(PERMISSIONS))
READ = Need(("read",))
WRITE = Need(("write",))
EXPLAIN = Need(("explain",))
WATCH_SERVICE = Need(("read", "operate"), of_every_market=True)
_OPERATE_SERVICE = Need(("operate",), of_every_market=True)
# These paths may also name the record of an agent such as `a/preview`, so the route checks again.
_QUESTION = Need(("explain", "read"))

NEEDS = {
    "POST /markets/{market}/events": WRITE,
    "GET /markets": READ,
    "GET /markets/{market}": READ,
    "GET /markets/{market}/agents": READ,
    "GET /markets/{market}/agents/{agent}": READ,
    "GET /markets/{market}/agents/{agent}/preview": _QUESTION,
    "GET /markets/{market}/agents/{agent}/explanation": _QUESTION,
    "GET /markets/{market}/decisions": READ,
    "GET /markets/{market}/items": READ,
    "GET /markets/{market}/notices": READ,
    "GET /markets/{market}/persons/{person}": READ,
    "GET /markets/{market}/proposals": READ,
    "GET /notices": READ,
    "GET /stopped": Need(("read", "operate")),  # a reader sees as much in `/markets`
    "POST /markets/{market}/resume": Need(("operate",)),
    "POST /clock/confirm": _OPERATE_SERVICE,
    "POST /deadlines/resume": _OPERATE_SERVICE,
    "GET /metrics": WATCH_SERVICE,
    "GET /healthz": NO_TOKEN,
    "GET /readyz": NO_TOKEN,
    "GET /asyncapi.json": NO_TOKEN,
    "GET /": NO_TOKEN,
    "GET /page/{name}": NO_TOKEN,
    "GET /page/search": READ,
    "GET /page/state": READ,
    "GET /page/token": ANY_TOKEN,
    "GET /page/markets/{market}": READ,
    "GET /page/markets/{market}/agent": READ,
    "GET /page/markets/{market}/board": READ,
    "GET /page/markets/{market}/chart": READ,
    "GET /page/markets/{market}/item": READ,
    "GET /page/markets/{market}/person": READ,
    "GET /page/markets/{market}/proposal": READ,
    "GET /page/markets/{market}/why": EXPLAIN,
}
