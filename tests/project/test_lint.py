import re

import pytest

from tests.project.lint import MOST_MODULES, faults_in
from tests.support.processes import ROOT

OWNER = "class Agent:\n    def __init__(self):\n        self._secret = 0\n"


def faults(folder, file, code):
    (folder / "owner.py").write_text(OWNER)
    (folder / file).parent.mkdir(exist_ok=True)
    (folder / file).write_text(code)
    return "\n".join(faults_in(folder))


@pytest.mark.parametrize("layer", ["engine", "web"])
@pytest.mark.parametrize(
    ("code", "complaint"),
    [
        ('event["type"] == "arrival"', "an event's type"),
        ('kind = events[0].get("type")', "an event's type"),
        ('Event(type="tick")', "an event's type"),
        ("""'"type":"close"' in lines""", "an event's type"),
        ("state.settings.is_alone", "how a market settles"),
        ("settings.settle", "how a market settles"),
        ('"settle" in summary', "how a market settles"),
        ("from ohm_stream.mechanisms.catalog import ALONE", "how a market settles"),
    ],
)
def test_only_the_core_knows_what_an_event_means(layer, code, complaint, tmp_path):
    assert not faults(tmp_path, "market/rules.py", code)
    found = faults(tmp_path, f"{layer}/new.py", code)
    assert f"{layer}/new.py:1: only the core looks at {complaint}" in found


@pytest.mark.parametrize(
    ("code", "complaint"),
    [
        ("agent._secret", "private to another module"),
        ("agent._secret = 1", "private to another module"),
        ("from ohm_stream.owner import _helper", "private to another module"),
        ("source.tables.runs(market)", "through history()"),
        ("tables.snapshot(market)", "through history()"),
    ],
)
def test_no_module_goes_behind_anothers_back(code, complaint, tmp_path):
    assert complaint in faults(tmp_path, "cli/new.py", code)


@pytest.mark.parametrize("code", ['scope["type"] != "http"', "row._replace(a=1)", "self._secret"])
def test_what_only_looks_alike_passes(code, tmp_path):
    assert not faults(tmp_path, "web/new.py", code)


def test_a_crowded_folder_is_named(tmp_path):
    found = [faults(tmp_path, f"cli/m{number}.py", "") for number in range(MOST_MODULES + 1)]
    assert (any(found[:-1]), found[-1]) == (False, "cli/: over 25 modules: give it sub-packages")


def test_every_file_that_the_page_on_development_names_exists():
    page = (ROOT / "docs/development.md").read_text("utf-8")
    paths = [*ROOT.iterdir(), *(ROOT / "ohm_stream").rglob("*"), *(ROOT / "tests").rglob("*")]
    known = [f"{path.as_posix()}{'/' * path.is_dir()}" for path in paths]
    names = re.findall(r"`([\w/]+(?:\.py|/))`", page)
    assert len(names) > 40
    assert [name for name in names if not any(x.endswith(f"/{name}") for x in known)] == []
