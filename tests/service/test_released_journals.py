import json

from ohm_stream import Service
from tests.support.markets import departure
from tests.support.processes import Serve, ohm
from tests.support.released import lay_out


async def test_a_format_1_journal_opens_whole(tmp_path, caplog):
    expected = lay_out("format-1", tmp_path)
    first = json.loads(ohm("export", "--data", tmp_path, "--market", "m").stdout.splitlines()[1])
    async with Service(tmp_path) as service:
        again = [first, {key: first[key] for key in first if key != "id"}]
        assert {r.status for r in (await service.submit("m", again)).receipts} == {"duplicate"}
        await service.submit("m", {"type": "close"})
        made = [*await service.decisions("over"), *await service.decisions("m", shadows=True)]
    assert [decision.to_json() for decision in made] == expected
    assert not caplog.records


async def test_spaced_tags_keep_the_meaning_that_they_had(tmp_path, caplog):
    """Some were read as tags after a restart, and some as nothing. That release cannot open it."""
    expected, markets = lay_out("spaced-tags", tmp_path), ("plain", "restarted", "mixed")
    assert sorted(Serve(tmp_path).replayed()) == sorted(expected)
    async with Service(tmp_path) as service:
        assert [d.to_json() for m in markets for d in await service.decisions(m)] == expected
        assert (await service.submit("mixed", departure("ana3"))).decisions[0].rank is None
        mended = {"type": "rerank", "agent": "ana2", "ranking": ["\ttag: single2"]}
        assert (await service.submit("plain", [mended, departure("ana2")])).decisions[0].rank == 1
    async with Service(tmp_path) as service:
        for market in markets:
            await service.submit(market, {"type": "close"})
        made = [d.to_json() for m in markets for d in await service.decisions(m)]
    assert sorted(Serve(tmp_path).replayed()) == sorted(made)
    assert not caplog.records
