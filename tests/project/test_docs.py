"""The manual's flags, links and tables match the code. test_examples.py runs its examples."""

import json
import re
from itertools import product
from pathlib import Path

from prometheus_client import generate_latest

from ohm_stream import replay
from ohm_stream.engine.metrics import Metrics
from ohm_stream.market import limits
from ohm_stream.market.errors import CODES
from ohm_stream.mechanisms.catalog import BUILT_IN, GUARANTEES
from tests.project.manual import PAGES, prose_in
from tests.support.markets import SWAP
from tests.support.processes import ROOT, ohm

FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]+")
OTHER_TOOLS_FLAGS = {"--build", "--strict", "--tool"}


def test_each_set_of_answers_leads_to_one_open_event_that_suits_it():
    rows = re.findall(r"^\| (Yes|No) \| (Yes|No) \| (.+?) \| `(.+?)`", PAGES["choosing.md"], re.M)
    for told, lies, aim in product(["Yes", "No"], ["Yes", "No"], ["Trades", "Good choices"]):
        (text,) = (row[3] for row in rows if row[:3] in [(told, lies, aim), (told, lies, "Either")])
        opening, arrivals = json.loads(text), [event | {"departs_at": 9} for event in SWAP[:2]]
        assert BUILT_IN[opening["mechanism"]].promises("WIC" if lies == "Yes" else "IR")
        first_out = {"type": "tick", "at": 9} if (told, lies) == ("Yes", "Yes") else SWAP[2]
        made = [decision.item for decision in replay([opening, *arrivals, first_out])]
        assert made == ["room-7", "room-12"][: 1 + (told == "Yes")]


def test_every_flag_exists_on_the_command_that_it_is_shown_with():
    overall = ohm("--help").stdout
    commands = re.findall(r"^  ([a-z]+)  ", overall, re.M)
    flags = {command: set(FLAG.findall(ohm(command, "--help").stdout)) for command in commands}
    known = OTHER_TOOLS_FLAGS.union(FLAG.findall(overall), *flags.values())
    for name, text in PAGES.items():
        assert set(FLAG.findall(text)) <= known, name
        for code in re.findall(r"`([^`]+)`", prose_in(text)):
            for command, rest in re.findall(r"(?:^|ohm-stream )([a-z]+) ([^|]*)", code):
                assert set(FLAG.findall(rest)) <= flags.get(command, known), (name, code)


def test_every_link_leads_somewhere():
    for name, text in PAGES.items():
        for link, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)", prose_in(text)):
            assert (ROOT / ("." if name == "README.md" else "docs") / link).exists(), name
            if anchor:
                page = prose_in(PAGES[Path(link).name or name])
                titles = re.findall(r"^#+ (.*)", page.lower(), re.M)
                assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles], name


def test_every_route_of_a_market_that_the_prose_names_exists():
    paths = json.loads((ROOT / "docs/specs/openapi.json").read_text("utf-8"))["paths"]
    routes = [f"{method.upper()} {path}" for path, methods in paths.items() for method in methods]
    known = re.compile("|".join(re.sub(r"{\w+}", "[^/]+", route) for route in routes))
    for name, text in PAGES.items():
        for route in re.findall(r"`((?:GET|POST) /markets[^`?]*)", text):
            assert known.fullmatch(route), (name, route)


def test_the_readme_lists_every_page_and_needs_no_acronym():
    listed = re.findall(r"\(docs/([\w-]+\.md)\)", PAGES["README.md"].partition("## Manual")[2])
    assert {"README.md", *listed} == set(PAGES)
    for acronym in GUARANTEES:
        assert not re.search(rf"\b{acronym}\b", PAGES["README.md"])
        assert f"| {acronym} |" in PAGES["mechanisms.md"]
        assert re.search(rf"^\|[^|]* {acronym}\b", PAGES["glossary.md"], re.M)


def test_the_tables_match_the_code():
    for entry in BUILT_IN.values():
        row = f"| `{entry.usage}` | {', '.join(entry.guarantees)} | {entry.summary} |"
        assert row in PAGES["mechanisms.md"]
    for code, meaning in CODES.items():
        assert f"| `{code}` | {meaning} |" in PAGES["events.md"]
    for limit in (value for name, value in vars(limits).items() if name.isupper()):
        assert f" {limit:,} " in PAGES["events.md"].partition("## Limits")[2]
    for name in re.findall(r"TYPE (ohm_\w+)", generate_latest(Metrics().registry).decode()):
        assert name.endswith("_created") or f"`{name}" in PAGES["operations.md"]
