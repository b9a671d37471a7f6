"""The table of a race, in which candidates are compared on held-out data."""

from typing import Literal, NamedTuple


class Standing(NamedTuple):
    """The row of one candidate in the table of a race."""

    race: str
    candidate: str
    score: float  # less the winner's
    stderr: float  # of that difference
    slices: int  # the rounds of work that it was given
    outcome: Literal["won", "lost", "left early", "failed"]
