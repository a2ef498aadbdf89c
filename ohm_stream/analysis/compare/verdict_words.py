"""A verdict in plain words. It names whatever a table shows to be ahead of the advice."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ohm_stream.analysis.compare.choices import Choice, Pick
from ohm_stream.analysis.compare.contrast import contrast, people, wait
from ohm_stream.analysis.compare.needs import in_words, why_unmet
from ohm_stream.analysis.compare.own_settings import OwnSettings
from ohm_stream.analysis.guarantees import PROMISES
from ohm_stream.analysis.report import gains, tables
from ohm_stream.analysis.report.tables import listed
from ohm_stream.mechanisms.catalog import ALONE, AT_ONCE, BUILT_IN

_HONEST = PROMISES["WIC"].meaning
_NAMED = 4
_FEW_AGENTS = 30
_NEAR = 0.05  # of the trades
_RULES = {"waitlist": "waitlist", "confirm_within": "approval of swaps", "calendars": "calendars"}


class Findings(NamedTuple):
    """Each choice but `own` is the best of its kind."""

    settings: OwnSettings
    needs: Sequence[str]
    pool: Sequence[Choice]  # those that could be advised
    advised: Pick | None
    own: Choice | None
    truthful: Choice | None
    safest: Choice | None  # what would be advised with no needs
    within_limit: Choice | None
    quicker: Choice | None
    ruled_out: Choice | None
    settled_otherwise: Choice | None

    def rival_of_truthful(self) -> Choice | None:
        """What its cost is measured against."""
        if self.advised and self.advised.best is not self.truthful:
            return self.advised.best
        return self.safest or self.truthful


class Wording:
    def __init__(self, found: Findings, summary: dict[str, Any]) -> None:
        self._found, self._settings, self._summary = found, found.settings, summary
        self._is_sweep = "runs" in summary
        self._own = "the logs' own" if self._is_sweep else "the log's own"

    def headline(self) -> str:
        if not self._found.advised:
            return "No choice can be recommended."
        best = self._found.advised.best
        way = best.spec.in_short + f", settling {best.settle}" * ("settle" in best.row)
        if best is self._found.own:
            return f"Keep {self._own} settings: {way}."
        return f"Use {way}."

    def reason(self) -> str:
        found = self._found
        if not found.advised:
            return why_unmet(found.needs or ["IR"], self._settings)
        best = found.advised.best
        promise = in_words(found.needs or ["IR"])
        if len(found.pool) == 1:
            return f"{self._result(best)} It is the only one compared that promises {promise}."
        if not any(choice.row["trades"] for choice in found.pool):
            return f"Nobody trades here under any of those that promise {promise}."
        rivals = f"Of the {len(found.pool)} choices here that promise {promise}"
        clearly = "clearly " * self._is_sweep
        return f"{self._result(best)} {rivals}, none does {clearly}better."

    def remarks(self) -> Iterator[str]:
        if not (advised := self._found.advised):
            yield from self._on_truthful() if "WIC" not in self._found.needs else ()
            return
        best = advised.best
        if not best.has("IR"):
            yield f"Beware that it {self._risk(best)}. Add IR to --need to rule that out."
        yield from self._on_own(best)
        yield from self._on_truthful()
        yield from self._on_ties(*advised)
        yield from self._on_others(*advised)
        yield from self._on_rounds(best)
        yield from self._caveats(best)
        yield _how_it_works(best)

    def _name(self, choice: Choice) -> str:
        is_plain = choice.settle == ALONE and "settle" not in choice.row
        name = choice.row["spec"] if self._is_sweep else choice.spec.in_short
        return str(name) if is_plain else f"{name} ({choice.settle})"

    def _names(self, choices: Sequence[Choice]) -> str:
        settle = choices[0].settle
        if len(choices) > 2 and {*choices} == {x for x in self._found.pool if x.settle == settle}:
            return f"all {len(choices)} choices that settle {settle}"
        names = [*map(self._name, sorted(choices, key=lambda x: x is not self._found.own))]
        if len(names) > _NAMED + 1:
            names[_NAMED:] = [f"{len(names) - _NAMED} more"]
        return listed(names)

    def _result(self, choice: Choice) -> str:
        row = choice.row
        if self._is_sweep:
            who = f"{row['better']:.1%} of people better off, on average"
        else:
            agents = row.get("agents", self._summary["agents"])
            who = f"{row['trades']:,} of {people(agents)} better off"
        if "settle" not in row or choice.wait_s is None:
            return f"It leaves {who}."
        return f"It leaves {who}, with a median wait of {wait(choice)}."

    def _risk(self, choice: Choice) -> str:
        if not (share := choice.row["worse"]):
            return "could leave people worse off, though it does not here"
        count = round(share * choice.row.get("agents", self._summary["agents"]))
        return f"leaves {f'{share:.1%}' if self._is_sweep else people(count)} worse off"

    def _why_not(self, choice: Choice) -> str:
        if lacking := [need for need in self._found.needs or ["IR"] if not choice.has(need)]:
            is_risk = "IR" in lacking
            return self._risk(choice) if is_risk else f"does not promise {in_words(lacking)}"
        return "cannot have swaps approved first (confirm_within)"

    def _on_own(self, best: Choice) -> Iterator[str]:
        own, settings = self._found.own, self._settings
        if own and own is not best:
            text = f"Against {self._own}, {self._name(own)}, it {contrast(best, own)}."
            if not own.has(*self._found.needs or ["IR"]):
                text += f" But {self._own} {self._why_not(own)}."
            elif best.waits_longer(own) and self._is_near(best, own):
                text += f" That is a near tie, so keep {self._own} if the wait matters."
            yield text
        elif not own and settings.way:
            name = settings.way.spec.in_short
            yield f"This says nothing of {self._own}, {name}, which was not compared."
        elif not own and settings.markets:
            yield (
                "The markets' own settings differ. This is the best one choice for all, and a "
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
        elif kept := [words for key, words in _RULES.items() if key in opening]:
            yield f"It keeps the {listed(kept)}."

    def _losses(self, choice: Choice) -> str:
        settings, losses = self._settings, []
        if settings.loses_limit(choice):
            largest = max(run.get("largest_swap") or 0 for run in choice.runs)
            here = f" (its largest here has {largest:,})" * bool(largest)
            losses.append(f"the limit of {people(settings.longest or 0)} in a swap{here}")
        if settings.loses_approval(choice):
            losses.append("the approval of swaps (confirm_within)")
        return listed(losses + ["the rounds"] * settings.loses_rounds(choice))

    def _is_near(self, best: Choice, other: Choice) -> bool:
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
            text = f"The best truthful choice, under which {_HONEST}, is {self._name(truthful)}."
        losses = "" if is_advised else self._losses(truthful)
        is_level = truthful.standing() <= rival.standing() and not truthful.waits_longer(rival)
        if is_level and not losses:
            text += " That costs nothing here."
        elif is_advised and rival is found.own:
            text += " That costs the difference above."
        else:
            is_named = is_advised or not found.advised
            start = f"Against {self._name(rival)}, it" if is_named else "It"
            text += f" {start} {contrast(truthful, rival)}."
            text += f" It gives up {losses}." * bool(losses)
        listings = ", with one listing a person and honest times" * (truthful.settle != ALONE)
        yield f"{text} The promise is for lists that do not change{listings}."

    def _no_truthful(self) -> str:
        if not (obstacle := self._settings.against_truthful):
            safe = " and nobody can leave worse off" * self._settings.is_alone
            start = f"No truthful choice, under which {_HONEST}{safe},"
            return f"{start} was compared. Add -m ttc-chain to see what one costs."
        logs = "all these logs" if self._is_sweep else "this log"
        return (
            f"No truthful choice, under which {_HONEST}, fits {logs}. The only one would be "
            f"ttc-chain, which is left out since {obstacle}."
        )

    def _on_ties(self, best: Choice, ties: Sequence[Choice]) -> Iterator[str]:
        if not ties:
            return
        slower = [choice for choice in ties if choice.waits_longer(best)]
        level = [choice for choice in ties if choice not in slower]
        how = "within the confidence interval" if self._is_sweep else "on outcomes"
        sentences = []
        if level:
            sentences.append(f"It ties {how} with {self._names(level)}.")
            if best is self._found.own:
                sentences.append("A tie is no reason to change.")
            elif all(self._settings.distance(best) < self._settings.distance(x) for x in level):
                sentences.append("Of these, it changes the least.")
        if slower:
            waits = sorted(slower, key=lambda choice: choice.wait_s or 0)
            span = " to ".join(dict.fromkeys(map(wait, (waits[0], waits[-1]))))
            sentences.append(
                f"It {'also ties' if level else f'ties {how}'} with {self._names(slower)}, but "
                f"there the wait is {span} against {wait(best)}."
            )
        yield " ".join(sentences)

    def _on_others(self, best: Choice, ties: Sequence[Choice]) -> Iterator[str]:
        found = self._found
        if (quicker := found.quicker) and quicker is not found.own:
            start = "It is a near tie:" if self._is_near(best, quicker) else "For less waiting,"
            yield f"{start} {self._name(quicker)} {contrast(quicker, best)}."
        highest = min(found.pool, key=Choice.standing)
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

    def _on_rounds(self, best: Choice) -> Iterator[str]:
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

    def _caveats(self, best: Choice) -> Iterator[str]:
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
        if self._is_sweep and row["runs"] < len(self._summary["runs"]):
            runs = f"{row['runs']:,} of the {len(self._summary['runs']):,} runs"
            yield f"No choice fits every log, so this rests on {runs}."
        if best is not own and (agents := self._summary["agents"]) < _FEW_AGENTS:
            yield f"This rests on only {people(agents)}, so try a longer log before you change."


def _how_it_works(choice: Choice) -> str:
    rules = [BUILT_IN[choice.spec.name].summary] if choice.spec.name in BUILT_IN else []
    rules = [*rules * (choice.settle != AT_ONCE), tables.SETTLES_MEAN[choice.settle]]
    if choice.spec.bounds_swaps:
        rules.append(f"No swap has more than {people(choice.spec.settings['longest'])}")
    return f"How it works: {'. '.join(rules)}."


def _is_ahead(other: Choice, best: Choice) -> bool:
    return bool(other.standing() < best.standing() or other.row["trades"] > best.row["trades"])
