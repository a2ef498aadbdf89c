"""Journals that earlier code wrote. Never make them again: each release must open these bytes."""

import gzip
import tarfile

from tests.support.processes import ROOT

FIXTURES = ROOT / "tests/service/fixtures"
FORMAT_2_MARKETS = ("paper", "together", "at-once", "most")


def lay_out(name, folder):
    """Returns the lines that go with it, which are as a rule its decisions."""
    folder.mkdir(exist_ok=True)
    journal = gzip.decompress((FIXTURES / f"{name}.sqlite.gz").read_bytes())
    (folder / "journal.sqlite").write_bytes(journal)
    return _what_goes_with(name)


def lay_out_cluster(name, folder):
    """As the store of a `LoneNats` in that folder."""
    with tarfile.open(FIXTURES / f"{name}.tar.gz") as store:
        store.extractall(folder, filter="data")
    return _what_goes_with(name)


def _what_goes_with(name):
    (file,) = (*FIXTURES.glob(f"{name}.decisions.jsonl"), *FIXTURES.glob(f"{name}.json"))
    return file.read_text("utf-8").splitlines()
