"""PrefLib data."""

import pytest

from ohm_stream import Unusable, replay
from tests.support.importing import imported
from tests.support.processes import ohm, outside_data

VOTES = """# DATA TYPE: toc
# NUMBER ALTERNATIVES: 3
# NUMBER VOTERS: {voters}
# ALTERNATIVE NAME 1: x
# ALTERNATIVE NAME 2: y
# ALTERNATIVE NAME 3: z
{voters}: 1, {{2, 3}}
"""


def test_preflib_owners_and_ties():
    for seed in range(5):
        own = imported(VOTES.format(voters=3), seed=seed).rankings
        assert (own["y"], own["z"], own["x"][0]) == (["x", "y", "z"], ["x", "z", "y"], "x")
    copies = imported(VOTES.format(voters=6)).rankings
    assert copies["y #2"] == ["tag:x", "y #2", "tag:z"]
    with pytest.raises(Unusable, match="get the whole file"):
        imported(VOTES.format(voters=3).replace("3: 1", "2: 1"))


@pytest.mark.parametrize(
    ("name", "voters"),
    [("00038-00000001.soi", 35), ("00038-00000001.toc", 35), ("00009-00000001.soc", 146)],
)
def test_real_preflib_files(name, voters):
    first, again, other = (ohm("import", outside_data(name), "--seed", n).stdout for n in (1, 1, 2))
    assert first == again != other
    assert len(list(replay(first.splitlines()))) == voters


@pytest.mark.parametrize(
    ("name", "text"),
    [("file", VOTES.format(voters=3).replace("toc", "cat")), ("pairs.wmd", "1,2,1.0\n2,1,1.0\n")],
)
def test_other_types_are_named(name, text):
    with pytest.raises(Unusable, match=r"type '(cat|wmd)' is not supported"):
        imported(text, name)
