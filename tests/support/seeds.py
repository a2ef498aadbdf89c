"""`make quick` tries the first fifth of a search's seeds. Every other target tries them all."""

import math
import os

ARE_FEW = os.environ.get("FEW_SEEDS") == "yes"


def share(count):
    """Of seeds or examples, or of what they must find between them."""
    return math.ceil(count / 5) if ARE_FEW else count
