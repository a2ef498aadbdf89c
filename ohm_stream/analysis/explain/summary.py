"""The sentences that say what she brought and got, and how."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ohm_stream.analysis.explain.choices import Choices
from ohm_stream.analysis.explain.names import Offer, facts_of
from ohm_stream.analysis.explain.reasons import Words, in_tense
from ohm_stream.analysis.prose import listed
from ohm_stream.market.notice import Notice
from ohm_stream.mechanisms.swaps.nodes import NOTHING

# A person may have several requests, so no sentence speaks for them all.
_WAITING = "this request is still open: {her} is waiting"
_SWAP_SHOWN = 5
_ORDINALS = (
    "first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth", "tenth",
)  # fmt: skip


class Outcome(NamedTuple):
    """Her decision, or the one that she would get. `swap` has each taker with what she takes."""

    taken: Offer
    rank: int | None
    at_us: int
    withdrawn: bool
    changed_us: int | None  # when her list last did, while she waited
    swap: Sequence[tuple[Offer, Offer]] = ()
    freed: Sequence[Offer] = ()
    proposal: Notice | None = None
    hers_went_to: Offer | None = None  # while she waited, where each settles alone


def summary_of(words: Words, choices: Choices, outcome: Outcome) -> Iterator[str]:
    names, proposal, item = words.names, outcome.proposal, words.names.of(words.her).item

    def say(template: str, **facts: str) -> str:
        """Its tense goes by her decision, even if she chose long ago."""
        template = in_tense(template, words.still_present)
        return words.sentence(template, on=names.time(outcome.at_us), **facts)

    if words.still_present and proposal:
        text = f"{_WAITING} for proposal {proposal.proposal} to be confirmed"
        yield say(text + "{by}", by=names.time(proposal.respond_by_us, " by "))
    elif words.still_present and outcome.hers_went_to:
        text = _WAITING + ", though {who} has already taken {item}"
        yield say(text, who=names.of(outcome.hers_went_to).person, item=item)
    elif words.still_present:
        yield say(_WAITING + ", with {own} on offer" * (words.her.item != NOTHING))
    yield say(_what_she_got(words.her, outcome), got=names.of(outcome.taken).whole, item=item)
    if outcome.withdrawn:
        return
    yield from map(say, _of_her_list(choices, words.her, outcome))
    if isinstance(given := facts_of(words.her).get("not_traded"), str) and not choices.ranking:
        yield given
    if others := [pair for pair in outcome.swap if pair[0] is not words.her]:
        yield say("in the same swap, {rest}", rest=_of_others(words, others))
    if freed := [names.of(each).item for each in outcome.freed]:
        yield say("the swap [left|would leave] {items} vacant", items=listed(freed))
    if proposal and not words.still_present:
        text = f"the swap was proposed{{then}} as proposal {proposal.proposal}, and then confirmed"
        yield say(text, then=names.time(proposal.at_us))
    if outcome.changed_us is not None:
        text = "this goes by {hers} latest list, which was changed{then}"
        yield say(text, then=names.time(outcome.changed_us) or " during the wait")


def _what_she_got(her: Offer, outcome: Outcome) -> str:
    is_newcomer = her.item == NOTHING
    if outcome.withdrawn and is_newcomer:
        return "the request was withdrawn{on}, so {her} got nothing from it"
    if outcome.withdrawn:
        return "the offer of {item} was withdrawn{on}, so {her} kept it"
    if outcome.taken is her:
        past = "the wait ended without a swap{on}, so {her} "
        past += "got nothing from this request" if is_newcomer else "kept {own}"
        supposed = "get nothing from it" if is_newcomer else "keep {own}"
    elif is_newcomer:
        past, supposed = "without giving up an item, {her} got {got}{on}", "get {got}"
    elif outcome.taken.item == NOTHING:
        past = "without getting an item in return, {her} gave up {own}{on}"
        supposed = "give up {own}, with no item in return"
    else:
        past = "in return for {own}, {her} got {got}{on}"
        supposed = "get {got} in return for {own}"
    supposing = "if it were confirmed" if outcome.proposal else "if the market closed now"
    return f"[{past}|{supposing}, {{her}} would {supposed}]"


def _of_her_list(choices: Choices, her: Offer, outcome: Outcome) -> Iterator[str]:
    if choices.asks_for_nothing:
        how = "only [ruled|rules] items out" if choices.ranking else "[was|is] empty"
        yield f"the list that {{her}} gave {how}, so there [was|is] no swap to look for"
    if outcome.rank:
        number = choices.number(outcome.rank)
        nth = f"{_ORDINALS[number - 1]} choice" if 0 < number <= 10 else f"choice number {number}"
        is_keeping = outcome.taken is her and her.item != NOTHING
        yield f"{'keeping it' if is_keeping else 'that'} [was|is] {{hers}} {nth}"
    elif outcome.taken is not her:
        yield "that item [was|is] not on {hers} list, but this market does not promise a listed one"


def _of_others(words: Words, others: Sequence[tuple[Offer, Offer]]) -> str:
    def verb(forms: str) -> str:
        return in_tense(forms, words.still_present)

    parts = []
    for taker, taken in others[:_SWAP_SHOWN]:
        person, item = (called := words.names.of(taker)).person, called.own
        if taken.item == NOTHING:
            parts.append(f"{person} {verb('[gave|would give]')} up {item}")
        else:
            parts.append(f"{person} {verb('[got|would get]')} {words.names.of(taken).whole}")
    if (more := len(others) - _SWAP_SHOWN) > 0:
        parts.append(f"{more:,} more {verb('[took|would take]')} part")
    return listed(parts, ", and ")
