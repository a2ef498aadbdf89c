"""Reading the feed of all markets' notices."""

import json
from collections import defaultdict

from tests.support.history import visits
from tests.support.ward import WARD


def read_feed(client, after="", limit=1000, **options):
    """All the notices after that cursor, and the last page's."""
    notices = []
    while True:
        answer = client.get("/notices", params={"after": after, "limit": limit}, **options)
        page = answer.raise_for_status().json()
        assert len(page["notices"]) <= limit
        notices, after = notices + page["notices"], page["next"]
        if not page["notices"]:
            return notices, after


def by_market(notices):
    grouped = defaultdict(list)
    for notice in notices:
        grouped[notice["market"]].append(notice)
    return dict(grouped)


def each_markets_own(client, **options):
    """What the feed must hold, from the routes of single markets."""
    names = [each["market"] for each in client.get("/markets", **options).json()["markets"]]
    own = {m: client.get(f"/markets/{m}/notices", **options).json()["notices"] for m in names}
    return {market: notices for market, notices in own.items() if notices}


def stream_events(response):
    """Each event's id, and its notice if it has one."""
    fields = {}
    for line in response.raise_for_status().iter_lines():
        if line:
            fields |= [line.split(": ", 1)]
        elif "id" in fields:
            yield fields["id"], json.loads(fields.get("data", "null"))
            fields = {}


def streaming(client, after="", **headers):
    headers["Accept"] = "text/event-stream"
    return client.stream("GET", "/notices", params={"after": after}, headers=headers)


def mixed_posts(rng, markets):
    """Wards and plain markets take turns, with a few events at a time."""
    left = {
        market: [*WARD] if number % 2 else [e for n in range(3) for e in visits(market, n, 3)]
        for number, market in enumerate(markets)
    }
    while left:
        market, count = rng.choice(sorted(left)), rng.randint(1, 5)
        yield market, left[market][:count]
        del left[market][:count]
        if not left[market]:
            del left[market]
