"""The table of a race."""

from typing import Literal, NamedTuple


class Standing(NamedTuple):
    """How one candidate did."""

    race: str
    candidate: str
    score: float  # less the winner's
    stderr: float  # of that difference
    slices: int
    outcome: Literal["won", "lost", "left early", "failed"]
