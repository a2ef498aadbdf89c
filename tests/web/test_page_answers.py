"""What the page is given, against what the public routes and a replay give."""

import json
import random
from itertools import islice

import pytest

from ohm_stream.journal.round_results import ROUNDS_KEPT
from tests.support.board_markets import random_board_log
from tests.support.cut_markets import DAY_S, OPEN, cut, day, live
from tests.support.history import CLOSE, post, secret, secrets_in_files
from tests.support.markets import arrival
from tests.support.processes import ohm, until
from tests.support.swap_markets import opening
from tests.support.ward import endless_ward, replayed_notices
from tests.web.conftest import Web

NEWER, OLDER, OLDEST = 1, 2, 3


def view(client, part="", market="m", **query):
    return client.get(f"/page/markets/{market}{part}", params=query).raise_for_status().json()


def every_page(client, table, start, turn):
    while start is not None:
        yield (page := view(client, **{table: start})[table])["rows"]
        start = page["turns"][turn]


def test_every_ended_proposal_is_reached_with_its_fate_and_its_members(routes):
    events = [*islice(endless_ward("m", seed=3), 500)]
    routes.post(events)
    members, fates = {}, {}
    for notice in map(json.loads, replayed_notices(events)):
        if notice["type"] == "proposed":
            members[notice["proposal"]] = [take["agent"] for take in notice["takes"]]
        elif number := notice.get("proposal") or notice["decisions"][0].get("proposal"):
            fates[number] = notice.get("cause", "confirmed"), notice["at"]
    assert len(fates) > 36
    rows = [row for page in every_page(routes.http, "ended", 0, OLDER) for row in page]
    assert [
        (x["proposal"], (x["ending"], x["at"]), [take["agent"] for take in x["takes"]["rows"]])
        for x in rows
    ] == [(number, fates[number], members[number]) for number in sorted(fates, reverse=True)]
    oldest = view(routes.http)["ended"]["turns"][OLDEST]
    upward = every_page(routes.http, "ended", oldest, NEWER)
    assert {row["proposal"] for page in upward for row in page} == fates.keys()


def test_a_proposal_from_before_a_cut_has_only_its_fate(routes):
    live(routes.http, "m", 1, 2)
    ana, ben, confirm, *_ = day(3)
    late = {"at": 4 * DAY_S - 60}
    post(routes.http, "m", [ana | late, ben | late, confirm | {"at": 4 * DAY_S + 60}])
    cut(routes.http, "m", 2)
    assert [(x["proposal"], x["size"]) for x in view(routes.http)["ended"]["rows"]] == [(3, 2)]
    post(routes.http, "m", {"type": "forget", "before": 4 * DAY_S})
    until(lambda: view(routes.http)["ended"]["rows"][0]["size"] == 0)
    assert view(routes.http, "/proposal", name=3)["ending"] == "confirmed"


def test_the_line_for_an_item_has_the_places_that_previews_give(routes):
    compared = 0
    for seed in range(40):
        log = random_board_log(random.Random(seed), 12, "both")
        if not log[0].get("waitlist"):
            continue
        market, events = f"m{seed}", [log[0] | {"clock": "event"}, *log[1 : len(log) // 2]]
        routes.post(events, market)
        for stay in routes.http.get(f"/markets/{market}/agents").json()["agents"]:
            preview = routes.http.get(f"/markets/{market}/agents/{stay['agent']}/preview").json()
            for item, place in {} if "proposal" in preview else preview["places"].items():
                line = view(routes.http, "/item", market, name=item)["line"]["rows"]
                assert {x["agent"]: x["place"] for x in line}.get(stay["agent"]) == place, seed
                compared += bool(place)
    assert compared > 20


def held(name, number):
    ana, ben = f"ana-{number}", f"ben-{number}"
    events = [arrival(ana, [ben]), arrival(ben, [ana]), {"type": "round", "id": name}]
    return [event | {"at": number * DAY_S} for event in events]


def rounds(client):
    return [row for page in every_page(client, "rounds", 1, OLDER) for row in page]


def test_only_the_last_rounds_are_kept(routes):
    routes.post([opening(clock="event"), *(x for n in range(30) for x in held(f"r{n}", n))])
    assert [x["id"] for x in rounds(routes.http)] == [f"r{29 - n}" for n in range(ROUNDS_KEPT)]


@pytest.mark.server
def test_a_rounds_result_outlasts_a_kill_and_goes_when_it_is_forgotten_or_pruned(tmp_path):
    with Web(tmp_path) as web:
        web.post([OPEN | opening(), *held(secret("old"), 1), *held(secret("new"), 3)])
    with Web(tmp_path) as web:
        assert [x["aims"]["trades"] for x in rounds(web.http)] == [{"value": 2, "proved": True}] * 2
        web.post({"type": "forget", "before": 2 * DAY_S})
        until(lambda: secrets_in_files(web.data) == {"new"})
        assert [x["id"] for x in rounds(web.http)] == [secret("new")]
        web.post(CLOSE)
        ohm("prune", "--data", web.data, "--market", "m")
        until(lambda: not secrets_in_files(web.data))
