"""Checks an allocation against what its mechanism promises, and reports the rest."""

from collections.abc import Iterator
from itertools import chain, islice

from ohm_stream.analysis.audit import lies
from ohm_stream.analysis.audit.claims import Reading
from ohm_stream.analysis.audit.findings import WITNESSES, Finding, finding, no_lie_pays, of_faults
from ohm_stream.analysis.audit.pareto import improvements
from ohm_stream.analysis.market_log import Allocation, MarketLog, Step, Visit
from ohm_stream.analysis.safety import always_took_best_safe, first_unsafe
from ohm_stream.formats.replay_warnings import examples
from ohm_stream.market.errors import quoted
from ohm_stream.market.settings import Spec
from ohm_stream.market.times import format_time
from ohm_stream.mechanisms.catalog import BUILT_IN

_CYCLES_TRIED = 200
_VISITS_RECHECKED = 20_000
_LIES_AGAINST = {"WIC": ["WIC"], "a-IC": ["a-IC", "WIC"], "d-IC": ["d-IC", "WIC"]}


def is_promised(check: str, mechanism: str, log: MarketLog) -> bool:
    if check in ("items", "fields"):
        return True
    entry = BUILT_IN.get(mechanism)
    if check in ("IR", "safety"):  # if nobody else came, an unsafe departure would break IR
        return bool(entry and entry.promises("IR"))
    return bool(entry and entry.promises(check)) and not log.has_second_thoughts


def audit(log: MarketLog, reading: Reading) -> Iterator[Finding]:
    allocation = reading.allocation
    yield of_faults("items", "each leaves once, and had arrived", reading.item_faults)
    yield of_faults("fields", "seq, offered, owner and rank match the log", reading.field_faults)
    pairs = ((log.visits[n], log.visits[taken]) for n, taken in allocation.items())
    losses = [
        f"{quoted(visit.name)} took {quoted(owner.item)}, and prefers her own"
        for visit, owner in pairs
        if visit.prefers(visit, owner)
    ]
    yield of_faults("IR", "nobody left worse off", losses)
    if reading.item_faults:
        for check in ("safety", "M-PO", "S-PO"):
            yield finding(check, "undecided", "the decisions are no allocation")
        return
    yield (safety := _safety(log, allocation))
    cycles = improvements(log, allocation)
    first = list(islice(cycles, WITNESSES))
    if first:
        yield _of_cycle("M-PO", log, allocation, min(first, key=len))
    else:
        yield finding("M-PO", "holds", "no time-compatible allocation improves on it")
    if safety.verdict == "broken":
        yield finding("S-PO", "broken", "it is not safe")
    elif not first or (not log.has_second_thoughts and always_took_best_safe(log, allocation)):
        yield finding("S-PO", "holds", "no safe allocation improves on it")
    else:
        yield _safe_improvement(log, allocation, chain(first, cycles))


def _safety(log: MarketLog, allocation: Allocation) -> Finding:
    if (unsafe := first_unsafe(log, allocation)) is None:
        return finding("safety", "holds", "each departure left everyone an acceptable item")
    visit, stranded = unsafe
    names = [each.name for each in stranded]
    took = f"{quoted(visit.name)} took {quoted(log.visits[allocation[visit.number]].item)}"
    witness = f"{took}, which left {whom(names)} with nothing acceptable"
    return finding("safety", "broken", f"first at departure {visit.seq}", witness, stranded=names)


def whom(stranded: list[str]) -> str:
    return f"{'one of ' * (len(stranded) > 1)}{examples(stranded)}"


def _of_cycle(check: str, log: MarketLog, allocation: Allocation, better: Allocation) -> Finding:
    visits = log.visits
    cycle = [
        {"agent": visits[n].name, "took": visits[allocation[n]].item, "prefers": visits[new].item}
        for n, new in better.items()
    ]
    lines = [
        f"{quoted(c['agent'])} took {quoted(c['took'])}, and prefers {quoted(c['prefers'])}"
        for c in cycle
    ]
    return finding(check, "broken", f"an improving cycle of {len(cycle)}", *lines, cycle=cycle)


def _safe_improvement(
    log: MarketLog, allocation: Allocation, cycles: Iterator[Allocation]
) -> Finding:
    for better in islice(cycles, min(_CYCLES_TRIED, 1 + _VISITS_RECHECKED // len(log.visits))):
        if first_unsafe(log, allocation | better) is None:
            return _of_cycle("S-PO", log, allocation, better)
    return finding("S-PO", "undecided", "the improving cycles that were tried are not safe")


def audit_incentives(log: MarketLog, spec: Spec, budget_steps: int, seed: int) -> list[Finding]:
    searches = lies.search(log, spec, budget_steps, seed)
    findings = []
    for check in lies.KINDS:
        made = [searches[kind] for kind in _LIES_AGAINST.get(check, reversed(lies.KINDS))]
        tried, exhaustive = sum(s.tried for s in made), all(s.exhaustive for s in made)
        extent = {"tried": tried, "exhaustive": exhaustive}
        if lie := next((search.lie for search in made if search.lie), None):
            details = extent | {"agent": lie.visit.name, "gets": lie.gets.item}
            findings.append(Finding(check, "broken", "a lie pays", [_in_words(lie)], details))
        else:
            findings.append(no_lie_pays(check, tried, exhaustive))
    return findings


def _in_words(lie: lies.Lie) -> str:
    def happening(step: Step) -> str:
        verb = {"arrive": "arrives", "rerank": "reranks", "depart": "leaves"}[step.kind]
        return f"{quoted(step.visit.name)} {verb}"

    visit: Visit = lie.visit
    acts = []
    if list(lie.ranking) != list(visit.ranking) or not (lie.arrives_after or lie.leaves_before):
        acts.append(f"ranking [{', '.join(map(quoted, lie.ranking))}]")
    if lie.arrives_after:
        acts.append(f"arriving late, after {happening(lie.arrives_after)}")
    if lie.leaves_before or lie.leaves_us != visit.left_us:
        before = f", before {happening(lie.leaves_before)}" if lie.leaves_before else ""
        acts.append(f"leaving early, at {format_time(lie.leaves_us)}{before}")
    gain = f"gets {quoted(lie.gets.item)} instead of {quoted(lie.instead_of.item)}"
    return f"{quoted(visit.name)} {gain} by {' and '.join(acts)}"
