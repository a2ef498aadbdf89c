"""PrefLib's ordinal data. It has voters and alternatives but no owners, so those are drawn."""

import random
import re
from collections import Counter
from itertools import cycle

from ohm_stream.formats.files import missing_extra
from ohm_stream.importers.listings import Imported, Listing
from ohm_stream.importers.remarks import Remarks
from ohm_stream.market import limits
from ohm_stream.market.errors import quoted
from ohm_stream.mechanisms.agent import TAG

ORDINAL_TYPES = ("soc", "soi", "toc", "toi")
OTHER_TYPES = ("cat", "wmd", "tog", "mjg", "wmg", "pwg")
Order = tuple[tuple[int, ...], ...]
_TIE = r"(\d+|\{\d+(,\d+)*\})"
_VOTE = re.compile(rf"\d+:({_TIE}(,{_TIE})*)?")


def read(text: str, suffix: str, seed: int, remarks: Remarks) -> Imported:
    """Alternatives are shuffled and dealt out to the voters, going round again if they run out.

    Where they do, each voter has her own copy, and ranks the others by a tag. Ties are shuffled,
    but her own comes first in its tie, so that she never trades for something only as good.
    """
    _check_type(text, suffix, remarks)
    names, orders = _parse(text, remarks)
    rng = random.Random(f"owners {seed}")
    owned = [own for _, own in zip(orders, cycle(rng.sample(sorted(names), len(names))))]
    has_copies, dealt, copies = len(orders) > len(names), set(owned), Counter[int]()
    if len(dealt) < len(names):
        remarks.warn("", f"{len(names) - len(dealt):,} alternatives have no owner, and are dropped")
    listings = []
    for number, (order, own) in enumerate(zip(orders, owned, strict=True), 1):
        copies[own] += 1
        item = f"{names[own]} #{copies[own]}" if has_copies else names[own]
        ranked = [
            alternative
            for tie in order
            for alternative in sorted(rng.sample(tie, len(tie)), key=lambda other: other != own)
            if alternative in dealt
        ]
        ranking = [item if each == own else TAG * has_copies + names[each] for each in ranked]
        tags = [names[own]] if has_copies else []
        listings.append(Listing(f"voter {number}", f"voter-{number}", item, ranking, tags))
    return Imported(listings, "PrefLib data", {"owners": f"drawn, from --seed {seed}"})


def _check_type(text: str, suffix: str, remarks: Remarks) -> None:
    stated = re.search(r"(?im)^\s*#\s*DATA TYPE\s*:[ \t]*\.?(\w+)", text)
    kind = stated[1].lower() if stated else suffix
    if kind not in ORDINAL_TYPES and (stated or kind in OTHER_TYPES):
        cure = f"give a file of rankings, whose type is one of {', '.join(ORDINAL_TYPES)}"
        raise remarks.refusal("", f"PrefLib's type {quoted(kind)} is not supported: {cure}")


def _parse(text: str, remarks: Remarks) -> tuple[dict[int, str], list[Order]]:
    try:
        from preflibtools.instances import OrdinalInstance
    except ImportError:
        raise missing_extra(remarks.name, "preflib") from None
    header, votes = [], {}
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if line.startswith("#"):
            header.append(line)
        elif vote := "".join(line.split()):
            if not _VOTE.fullmatch(vote):  # the library would skip what it cannot read
                raise remarks.refusal(f"line {number}", "no ordinal vote: write it as 3: 1,{2,4},5")
            votes[number] = vote
    try:
        instance = OrdinalInstance()
        instance.parse_str("\n".join([*header, *votes.values()]), "toi")
    except (ValueError, TypeError, IndexError) as error:
        raise remarks.refusal("", f"its header is damaged ({error}): get it again") from None
    names = {number: name.strip() for number, name in instance.alternatives_name.items()}
    if len(set(names.values())) < len(names) or not all(names.values()):
        names = {number: f"{name} ({number})".strip() for number, name in names.items()}
    counts = [int(vote.partition(":")[0]) for vote in votes.values()]
    if sum(counts) != instance.num_voters or len(counts) != len(instance.orders):
        cause = f"it has {sum(counts):,} voters, but its header says {instance.num_voters:,}"
        raise remarks.refusal("", f"{cause}: get the whole file")
    if sum(counts) > limits.AGENTS_PRESENT:
        raise remarks.refusal("", f"it has over {limits.AGENTS_PRESENT:,} voters: use fewer")
    orders: list[Order] = []
    for number, count, order in zip(votes, counts, instance.orders, strict=True):
        listed = [alternative for tie in order for alternative in tie]
        if not names.keys() >= set(listed) or len(set(listed)) < len(listed):
            raise remarks.refusal(
                f"line {number}", "an alternative is unknown or repeated: mend it"
            )
        orders += [order] * count
    return names, orders
