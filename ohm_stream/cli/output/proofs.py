"""What is proved of a round's aim, in words."""

from ohm_stream.market.rounds.problem import Reached


def proof_of(reached: Reached) -> str:
    """To follow its value. It is empty if no bound is known."""
    value, bound = reached
    if bound is None:
        return ""
    if reached.proved:
        return " (proved best)"
    return f" (the best is at {'most' if bound > value else 'least'} {bound:,})"
