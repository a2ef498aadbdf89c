"""A verdict in plain words. It names whatever a table shows to be ahead of the advice."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ohm_stream.analysis.compare.contrast import contrast, wait, waits
from ohm_stream.analysis.compare.needs import in_words, why_unmet
from ohm_stream.analysis.compare.own_settings import OwnSettings
from ohm_stream.analysis.compare.setups import Setup, Winner
from ohm_stream.analysis.guarantees import PROMISES
from ohm_stream.analysis.prose import listed, people
from ohm_stream.analysis.report import gains, tables
from ohm_stream.formats.replay_warnings import examples
from ohm_stream.mechanisms.catalog import ALONE, AT_ONCE, BUILT_IN

_HONEST = PROMISES["WIC"].meaning
_WHEN = {AT_ONCE: "as soon as they are possible", "together": "when someone's wait ends"}
_NAMED = 4
_FEW_AGENTS = 30
_NEAR = 0.05  # of the trades
_RULES = {"waitlist": "waitlist", "confirm_within": "approval of swaps", "calendars": "calendars"}


class Findings(NamedTuple):
    """Each setup but `own` is the best of its kind."""

    settings: OwnSettings
    needs: Sequence[str]
    pool: Sequence[Setup]  # those that could be advised
    advised: Winner | None
    own: Setup | None
    truthful: Setup | None
    safest: Setup | None  # what would be advised with no needs
    within_limit: Setup | None
    quicker: Setup | None
    ruled_out: Setup | None
    settled_otherwise: Setup | None

    def rival_of_truthful(self) -> Setup | None:
        """What its cost is measured against."""
        if self.advised and self.advised.best is not self.truthful:
            return self.advised.best
        return self.safest or self.truthful


class Wording:
    def __init__(self, found: Findings, summary: dict[str, Any]) -> None:
        self._found, self._settings, self._summary = found, found.settings, summary
        self._is_sweep = "runs" in summary
        self._own = "the logs' own" if self._is_sweep else "the log's own"
        # Alone, a table also has truthful mechanisms that take risks, and they may do better.
        safe = " and nobody can leave worse off" * self._settings.is_alone
        self._truthful_means = f"under which {_HONEST}{safe}"
        self._logs = "all these logs" if self._is_sweep else "this log"

    def headline(self) -> str:
        if not self._found.advised:
            return "No setup can be recommended."
        best = self._found.advised.best
        way = best.spec.in_short
        if best.settle != ALONE:
            limit = best.spec.settings["longest"] if best.spec.bounds_swaps else None
            size = f" of up to {people(limit)}" if limit else ""
            way += f" ({best.settle}), which makes swaps{size} {_WHEN[best.settle]}"
        elif "settle" in best.row:
            way += f" ({ALONE})"
        if best is self._found.own:
            return f"Keep {self._own} settings: {way}."
        return f"Use {way}."

    def reason(self) -> str:
        found = self._found
        if not found.advised:
            return why_unmet(found.needs or ["IR"], self._settings, self._logs)
        best = found.advised.best
        text = self._why(best)
        if not best.has("IR"):
            text += f" Beware that it {self._risk(best)}. Add IR to --need to rule that out."
        if self._is_sweep and best.row["runs"] < len(runs := self._summary["runs"]):
            rows = set(map(id, best.runs))
            names = [run["name"] for run in runs if rows & set(map(id, run["mechanisms"]))]
            text += (
                f" No setup fits every log, so all this is only for {len(names):,} of the "
                f"{len(runs):,} ({examples(names)}). Compare the others by themselves."
            )
        return text

    def _why(self, best: Setup) -> str:
        found = self._found
        promise = in_words(found.needs or ["IR"])
        if len(found.pool) == 1:
            return f"{self._result(best)} It is the only one compared that promises {promise}."
        if not any(setup.row["trades"] for setup in found.pool):
            return f"Nobody trades here under any of those that promise {promise}."
        rivals = f"Of the {len(found.pool)} setups that promise {promise}"
        clearly = "clearly " * self._is_sweep
        return f"{self._result(best)} {rivals}, none does {clearly}better."

    def remarks(self) -> Iterator[str]:
        """The first is what a truthful setup costs, so that three lines hold the whole advice."""
        if not (advised := self._found.advised):
            yield from self._on_truthful() if "WIC" not in self._found.needs else ()
            return
        best = advised.best
        yield from self._on_truthful()
        yield from self._on_own(best)
        yield from self._on_ties(*advised)
        yield from self._on_others(*advised)
        yield from self._on_rounds(best)
        yield from self._caveats(best)
        if best.settle != AT_ONCE:  # the headline has said all of that
            rule = [BUILT_IN[best.spec.name].summary] if best.spec.name in BUILT_IN else []
            yield f"How it works: {'. '.join([*rule, tables.SETTLES_MEAN[best.settle]])}."

    def _name(self, setup: Setup) -> str:
        is_plain = setup.settle == ALONE and "settle" not in setup.row
        name = setup.row["spec"] if self._is_sweep else setup.spec.in_short
        return str(name) if is_plain else f"{name} ({setup.settle})"

    def _names(self, setups: Sequence[Setup]) -> str:
        settle = setups[0].settle
        if len(setups) > 2 and {*setups} == {x for x in self._found.pool if x.settle == settle}:
            return f"all {len(setups)} setups that settle {settle}"
        names = [*map(self._name, sorted(setups, key=lambda x: x is not self._found.own))]
        if len(names) > _NAMED + 1:
            names[_NAMED:] = [f"{len(names) - _NAMED} more"]
        return listed(names)

    def _result(self, setup: Setup) -> str:
        row = setup.row
        if self._is_sweep:
            who = f"{row['better']:.1%} of people better off, on average"
        else:
            agents = row.get("agents", self._summary["agents"])
            who = f"{row['trades']:,} of {people(agents)} better off"
        if "settle" not in row or setup.wait_s is None:
            return f"It leaves {who}."
        typical = f"after a wait of {wait(setup)}" if setup.wait_s else "with no wait"
        return f"It leaves {who}, typically {typical}."

    def _risk(self, setup: Setup) -> str:
        if not (share := setup.row["worse"]):
            return "could leave people worse off, though it does not here"
        count = round(share * setup.row.get("agents", self._summary["agents"]))
        return f"leaves {f'{share:.1%}' if self._is_sweep else people(count)} worse off"

    def _why_not(self, setup: Setup) -> str:
        if lacking := [need for need in self._found.needs or ["IR"] if not setup.has(need)]:
            is_risk = "IR" in lacking
            return self._risk(setup) if is_risk else f"does not promise {in_words(lacking)}"
        return "cannot have swaps approved first (confirm_within)"

    def _on_own(self, best: Setup) -> Iterator[str]:
        own, settings = self._found.own, self._settings
        if own and own is not best:
            yield from self._against_own(best, own)
        elif not own and settings.way:
            name = settings.way.spec.in_short
            yield f"This says nothing of {self._own}, {name}, which was not compared."
        elif not own and settings.markets:
            yield (
                "The markets' own settings differ. This is the best single setup for all, and a "
                "market's own may suit it better, so compare each by itself too."
            )
        if losses := self._losses(best):
            text = f"It gives up {losses}."
            within = self._found.within_limit
            if settings.loses_limit(best) and within and within is not own:
                text += f" Within that limit, {self._name(within)} {contrast(within, best)}."
            yield text
        opening = settings.opening(best)
        if not settings.are_alike:
            yield "Each market must keep its other settings, which differ."
        elif best is not own and (kept := [x for key, x in _RULES.items() if key in opening]):
            yield f"It keeps the {listed(kept)}."

    def _against_own(self, best: Setup, own: Setup) -> Iterator[str]:
        found, name = self._found, f"{self._own}, {self._name(own)},"
        text = f"Against {name} it {contrast(best, own)}."
        if own.has(*found.needs or ["IR"]):
            if best.waits_longer(own) and self._is_near(best, own):
                text += f" That is a near tie, so keep {self._own} if the wait matters."
            yield text
        elif best is found.truthful and own is found.rival_of_truthful():  # its cost has the rest
            yield f"It is a change because {name} {self._why_not(own)}."
        else:
            yield f"{text} But {self._own} {self._why_not(own)}."

    def _losses(self, setup: Setup) -> str:
        settings, losses = self._settings, []
        if settings.loses_limit(setup):
            largest = max(run.get("largest_swap") or 0 for run in setup.runs)
            here = f" (its largest here has {largest:,})" * bool(largest)
            losses.append(f"the limit of {people(settings.longest or 0)} in a swap{here}")
        if settings.loses_approval(setup):
            losses.append("the approval of swaps (confirm_within)")
        if settings.loses_shadows(setup):
            losses.append("the shadow mechanisms, which need a market that settles alone")
        return listed(losses + ["the rounds"] * settings.loses_rounds(setup))

    def _is_near(self, best: Setup, other: Setup) -> bool:
        return bool(other.row["trades"] >= (1 - _NEAR) * best.row["trades"])

    def _on_truthful(self) -> Iterator[str]:
        found = self._found
        truthful, rival = found.truthful, found.rival_of_truthful()
        if not (truthful and rival):
            yield self._no_truthful()
            return
        is_advised = found.advised is not None and truthful is found.advised.best
        if is_advised:
            text = f"It is truthful: under it, {_HONEST}."
        else:
            text = f"The best truthful setup, {self._truthful_means}, is {self._name(truthful)}."
        losses = "" if is_advised else self._losses(truthful)
        is_level = truthful.standing() <= rival.standing() and not truthful.waits_longer(rival)
        if is_level and not losses:
            text += " That costs nothing here."
        else:
            is_named = is_advised or not found.advised
            start = f"Against {self._name(rival)}, it" if is_named else "It"
            text += f" {start} {contrast(truthful, rival)}."
            text += f" It gives up {losses}." * bool(losses)
        listings = ", with one listing a person and honest times" * (truthful.settle != ALONE)
        yield f"{text} The promise is for lists that do not change{listings}."

    def _no_truthful(self) -> str:
        start = f"No truthful setup, {self._truthful_means},"
        if not (obstacle := self._settings.against_truthful):
            return f"{start} was compared. Add -m ttc-chain to see what one costs."
        return f"{start} fits {self._logs}: the only one, ttc-chain, cannot {obstacle}."

    def _on_ties(self, best: Setup, ties: Sequence[Setup]) -> Iterator[str]:
        if not ties:
            return
        slower = [setup for setup in ties if setup.waits_longer(best)]
        level = [setup for setup in ties if setup not in slower]
        how = "within the confidence interval" if len(best.runs) > 1 else "on outcomes"
        sentences = []
        if level:
            sentences.append(f"It ties {how} with {self._names(level)}.")
            if best is self._found.own:
                sentences.append("A tie is no reason to change.")
            elif all(self._settings.distance(best) < self._settings.distance(x) for x in level):
                sentences.append("Of these, it changes the least.")
        if slower:
            by_wait = sorted(slower, key=lambda setup: setup.wait_s or 0)
            sentences.append(
                f"It {'also ties' if level else f'ties {how}'} with {self._names(slower)}, but "
                f"that would mean {waits(by_wait[0], by_wait[-1], best)}."
            )
        yield " ".join(sentences)

    def _on_others(self, best: Setup, ties: Sequence[Setup]) -> Iterator[str]:
        found = self._found
        if (quicker := found.quicker) and quicker is not found.own:
            start = "It is a near tie:" if self._is_near(best, quicker) else "For less waiting,"
            yield f"{start} {self._name(quicker)} {contrast(quicker, best)}."
        highest = min(found.pool, key=Setup.standing)
        if highest not in (best, found.own, quicker, *ties):  # in a sweep, by too little to count
            yield f"{self._name(highest)} {contrast(highest, best)}."
        told = found.own, found.rival_of_truthful()
        if (other := found.ruled_out) and other not in told and _is_ahead(other, best):
            text = f"{self._name(other)} {contrast(other, best)}"
            yield f"Ruled out: {text}. But it {self._why_not(other)}."
        if (other := found.settled_otherwise) and other is not found.own:
            is_quicker = other.standing() == best.standing() and best.waits_longer(other)
            if is_quicker or _is_ahead(other, best):
                when = "If everyone in a swap can leave at the same moment"
                if other.settle == ALONE:
                    when = "If the two sides of a trade need not be told at the same moment"
                yield f"{when}, consider {self._name(other)}. It {contrast(other, best)}."

    def _on_rounds(self, best: Setup) -> Iterator[str]:
        if not (tried := gains.best_rounds(rows := self._summary.get("rounds", ()))):
            return
        is_whole = tried[0]["agents"] == self._summary["agents"]
        if is_whole and tried[0]["trades"] <= best.row["trades"]:
            if not self._settings.has_rounds:
                yield "The rounds that were tried would let no more people trade than it does."
            return
        allowed = set(self._found.needs) <= {"IR"}
        start = (
            "Consider settling together, with rounds"
            if allowed
            else "What you need rules out rounds"
        )
        yield f"{start}: {gains.rounds_gain(rows)} But with rounds a false list may pay."

    def _caveats(self, best: Setup) -> Iterator[str]:
        own, row = self._found.own, best.row
        if self._settings.has_proposals:
            text = "These figures take every swap as approved."
            if self._settings.loses_limit(best):
                text += " That flatters long swaps, since one refusal undoes a whole swap."
            for answered in self._summary["mechanisms"]:
                if answered.get("as_answered") and not self._is_sweep:
                    text += f" With the log's own answers, {people(answered['trades'])} traded."
            yield text
        if any(market.repeats_persons for market in self._settings.markets):
            yield "Someone with several listings counts once for each."
        if (late := row.get("refused", 0) - (own.row.get("refused", 0) if own else 0)) > 0:
            yield (
                f"Under it, {late:,} {'more ' * bool(own and own.row.get('refused'))}of the log's "
                "events would be refused, such as a change of mind after a swap."
            )
        if best is not own and best.spec.name in ("ttc-scheduled", "ttc-threshold"):
            whose = "the first run" if self._is_sweep else "this log"
            deadlines = ", and have everyone give a departs_at" * best.spec.needs_deadlines
            yield f"Its setting is the one tried on {whose}: choose one for your market{deadlines}."
        if best is not own and (agents := self._summary["agents"]) < _FEW_AGENTS:
            yield f"This rests on only {people(agents)}, so try a longer log before you change."


def _is_ahead(other: Setup, best: Setup) -> bool:
    return bool(other.standing() < best.standing() or other.row["trades"] > best.row["trades"])
