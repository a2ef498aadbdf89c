"""A token learns nothing of other markets, by any route."""

import random
import re
from itertools import product

import pytest
from fastapi.routing import APIRoute

from ohm_stream import Service, create_app
from ohm_stream.journal.commit import Commit, MarketRow
from ohm_stream.journal.tables import Tables
from ohm_stream.journal.within import markets_within
from ohm_stream.market.patterns import Patterns
from ohm_stream.web.access.needs import NEEDS
from tests.hosting.tenants import OPEN, STREAM, Host, refusal
from tests.support import plug_ins
from tests.support.cluster import LoneNats
from tests.support.history import CLOSE
from tests.support.hosting import EVERYTHING, bearer, token_entry, write_access
from tests.support.markets import SWAP, arrival, departure
from tests.support.processes import ohm, until
from tests.support.swap_markets import vacancy
from tests.support.ward import OPEN_WARD, WARD
from tests.web.conftest import in_process

# The rival's names sort before, among and after hers, and some begin as hers do.
ACME = token_entry("acme", ["acme-*-x", "lone"], EVERYTHING)
KINDS = ["ward", "closed", "pruned", "stopped", "absent"]
HERS = [f"acme-{kind}-x" for kind in KINDS]
OTHERS = [*(f"acme-{kind}-rival" for kind in KINDS), "a-rival", "lone-rival", "z-rival"]
NEED_NO_TOKEN = {"/healthz", "/readyz", "/asyncapi.json", "/", "/page/{name}"}
VALUES = {"agent": "a3", "person": "ana", "name": "page.js"}
PARAMETERS = {"/page/search": {"text": "a"}} | {
    f"/page/markets/{{market}}/{end}": {"name": "a3"} for end in ("agent", "why")
}


def every_route():
    """Those of the specification, and those that it leaves out."""

    def within(routes):
        for route in routes:
            if isinstance(route, APIRoute):
                yield from ((method, route.path_format) for method in route.methods)
            elif router := getattr(route, "original_router", None):
                yield from within(router.routes)

    app = create_app(Service())
    paths = app.openapi()["paths"]
    specified = {(method.upper(), path) for path in paths for method in paths[path]}
    return sorted(specified | set(within(app.routes)))


def ask(host, headers, method, path, market, **options):
    options.setdefault("params", PARAMETERS.get(path))
    if method == "POST" and "content" not in options:
        options["json"] = departure("nobody")
    url = path.format(market=market, **VALUES)
    return host.http.request(method, url, headers=headers, **options)


def give_markets(host, where, name):
    """Of every kind. `name` makes a market's name from its kind."""
    host.fill(name("pruned"), OPEN, *SWAP, CLOSE)
    ohm("prune", *where, "--market", name("pruned"))
    # A cluster shelves a closed market only if that saves enough memory.
    crowd = (arrival(f"guest-{n}", meta="x" * 1000) for n in range(100))
    host.fill(name("closed"), OPEN, *SWAP, *crowd, CLOSE)
    host.fill(name("ward"), OPEN_WARD | OPEN, *WARD[1:], vacancy("spare"), departure("absent"))
    host.fill(name("stopped"), plug_ins.OPEN | OPEN, arrival("broken"))
    host.fill(name("stopped"), departure("broken"))


def all_that_she_sees(host):
    seen = {}

    def note(label, answer):
        # Rejections have the wall clock's time, and a cursor differs from journal to journal.
        text = re.sub(r'"(at":"20|next":")[^"]*', "", answer.text)
        headers = {k: v for k, v in answer.headers.items() if k not in ("date", "content-length")}
        if answer.url.path == "/notices" and answer.is_success:  # only each market's are in order
            text = str(sorted(answer.json()["notices"], key=lambda notice: notice["market"]))
        seen[label] = answer.status_code, headers, text

    for after, limit in product(["", *HERS, *OTHERS], [1, 2]):
        note((after, limit), host.get("acme", "/markets", after=after, limit=limit))
    for text, market in product(["rival", "a", "spare", "room"], [HERS[0], *OTHERS]):
        note((text, market), host.get("acme", "/page/search", text=text, market=market))
    for market in OTHERS:
        note(market, host.post("acme", HERS[0], arrival("spy", market=market)))
    her = bearer("acme")
    for method, path in every_route():  # posts come last, for one resumes her market
        for market in [*HERS, *OTHERS] if "{market}" in path else [None]:
            note((method, path, market), ask(host, her, method, path, market))
            if market in OTHERS:
                note((path, market, "stream"), ask(host, her | STREAM, method, path, market))
                odd = {"params": {"limit": 0}, "content": b"{"}
                note((path, market, "odd"), ask(host, her, method, path, market, **odd))
    return seen


@pytest.mark.server
@pytest.mark.parametrize("is_cluster", [False, True])
def test_she_sees_the_same_whatever_others_have(is_cluster, tmp_path):
    env, views = plug_ins.install_trouble(tmp_path), []
    for has_rival in (False, True):
        (folder := tmp_path / str(has_rival)).mkdir()
        nats = LoneNats(folder) if is_cluster else None
        host = Host(folder, ACME, nats=nats, env=env)
        if nats:
            host.enter_context(nats)
        with host:
            where = ["--cluster", nats.url] if nats else ["--data", host.serve.data]
            if has_rival:
                give_markets(host, where, "acme-{}-rival".format)
                for market in OTHERS[-3:]:
                    host.fill(market, OPEN, *map(arrival, ["a", *(f"a{n}" for n in range(30))]))
            give_markets(host, where, "acme-{}-x".format)
            if nats:
                until(lambda n=nats, r=has_rival: len(shelved_in(n)) == 1 + r)
            assert "trouble.py" in host.get("root", "/stopped").text
            before = markets_of_others(host)
            views.append(all_that_she_sees(host))
            assert markets_of_others(host) == before
            assert len(before) == 6 * has_rival
    alone, beside_a_rival = views
    for label, answer in alone.items():
        assert beside_a_rival[label] == answer, label
        assert str(tmp_path) not in answer[2], label
    refusals = {str(alone[m, p, x]) for m, p in every_route() if "{market}" in p for x in OTHERS}
    assert len(refusals) == 1
    assert refusals.pop().startswith("(403")
    for method, path in every_route():
        if method == "GET" and path != "/metrics":
            assert alone[method, path, HERS[0] if "{market}" in path else None][0] == 200, path
    assert re.findall(r"acme-\w+-x", alone["", 2][2]) == ["acme-closed-x", "acme-stopped-x"]
    assert "acme-stopped-x" in alone["GET", "/stopped", None][2]
    assert "acme-ward-x" in alone["spare", HERS[0]][2]


def markets_of_others(host):
    return [m for m in host.get("root", "/markets").json()["markets"] if m["market"] in OTHERS]


def shelved_in(nats):
    return {subject for subject, _ in nats.messages("OHM_ohm_CLOSED") if "-closed-" in subject}


@pytest.mark.server
def test_each_route_takes_only_the_permissions_that_the_manual_gives_it(tmp_path):
    def needed(method, path):
        if path.endswith(("/preview", "/explanation", "/why")):
            return {"explain"}
        if path == "/page/token":  # it tells only what the token may do
            return {*EVERYTHING}
        if method == "POST":
            return {"write" if path.endswith("/events") else "operate"}
        return {"read", "operate"} if path in ("/metrics", "/stopped") else {"read"}

    of_the_service = ("/metrics", "/clock/confirm", "/deadlines/resume")
    tokens = {f"{may}{n}": (may, x) for may in EVERYTHING for n, x in enumerate(["*", "m*"])}
    with Host(tmp_path, *(token_entry(name, [x], [may]) for name, (may, x) in tokens.items())) as h:
        h.fill("m", *WARD)
        for method, path in every_route():
            for headers in ({}, bearer("stranger"), {"Authorization": b"Bearer \xe9"}):
                status = ask(h, headers, method, path, "m").status_code
                assert status == (200 if path in NEED_NO_TOKEN else 401), path
            for name, (may, pattern) in tokens.items():
                is_allowed = may in needed(method, path)
                is_allowed &= pattern == "*" or path not in of_the_service
                status = ask(h, bearer(name), method, path, "m").status_code
                assert (status != 403) == (is_allowed or path in NEED_NO_TOKEN), (name, path)
        h.fill("m", arrival("x/preview"))
        assert h.get("read1", "/markets/m/agents/x%2Fpreview").json()["agent"] == "x/preview"
        assert h.get("explain1", "/markets/m/agents/x%2Fpreview").status_code == 403


def test_every_route_names_its_need():
    assert {f"{method} {path}" for method, path in every_route()} <= set(NEEDS)


def test_a_route_that_names_none_admits_nobody(tmp_path, monkeypatch):
    access = write_access(tmp_path, token_entry("root", ["*"], EVERYTHING))
    with in_process(tmp_path, access=access) as routes:
        assert routes.http.get("/markets", headers=bearer("root")).is_success
        monkeypatch.delitem(NEEDS, "GET /markets")
        assert refusal(routes.http.get("/markets", headers=bearer("root"))) == (403, "forbidden")


def test_only_a_token_for_every_market_learns_why_the_service_cannot_answer(tmp_path):
    access = write_access(tmp_path, token_entry("root", ["*"]), token_entry("acme"))
    with in_process(tmp_path, access=access) as routes:
        routes.shard.stalled = "cannot write /srv/rival"
        for who, is_told in (("root", True), ("acme", False)):
            posted = routes.post(OPEN, "acme-1", headers=bearer(who))
            for answer in (posted, routes.http.get("/readyz", headers=bearer(who))):
                assert refusal(answer) == (503, "unavailable")
                assert ("rival" in answer.text) == is_told
        routes.shard.stalled = None


def test_the_markets_within_patterns_are_those_that_they_cover_and_few_others_are_read():
    rng, tables = random.Random(1), Tables.in_memory()

    def word(letters):
        return "".join(rng.choices(letters, k=rng.randint(1, 5)))

    names = sorted({word("ab-_Z0") for _ in range(3000)})
    tables.apply(Commit(markets=[MarketRow(name, "{}", 1, 0, 0, 0, 0, 0, "{}") for name in names]))
    for _ in range(300):
        patterns = Patterns.of(word("aab-_Z0**") for _ in range(rng.randint(1, 6)))
        after = rng.choice(["", word("ab-_Z0é")])
        found = [row.name for row in markets_within(tables, patterns, after)]
        assert found == [name for name in names if name > after and patterns.covers(name)]
    many = Patterns.of(f"*{n}a" for n in range(500))
    assert [row.name for row in markets_within(tables, many)] == [*filter(many.covers, names)]
    steps = []
    tables._connection.set_progress_handler(lambda: steps.append(1), 1)
    assert [*markets_within(tables, Patterns.of(["-ab*", "b0b*"]))]
    assert len(steps) < len(names)
