"""Journals that earlier code wrote. Never make them again: each release must open these bytes."""

import gzip
import tarfile

from tests.support.processes import ROOT

FIXTURES = ROOT / "tests/service/fixtures"
FORMAT_2_MARKETS = ("paper", "together", "at-once", "most")


def lay_out(name, folder):
    """Returns the decisions that go with it."""
    folder.mkdir(exist_ok=True)
    journal = gzip.decompress((FIXTURES / f"{name}.sqlite.gz").read_bytes())
    (folder / "journal.sqlite").write_bytes(journal)
    return (FIXTURES / f"{name}.decisions.jsonl").read_text("utf-8").splitlines()


def lay_out_cluster(name, folder):
    """As the store of a `LoneNats` in that folder."""
    with tarfile.open(FIXTURES / f"{name}.tar.gz") as store:
        store.extractall(folder, filter="data")
    return (FIXTURES / f"{name}.decisions.jsonl").read_text("utf-8").splitlines()
