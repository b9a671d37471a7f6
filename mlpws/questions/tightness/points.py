"""The points of the two curves that a `Tightness` holds. Rates are in bits per unit of time."""

from typing import NamedTuple


class Gain(NamedTuple):
    """What some number of other repeats adds to the bound."""

    others: int
    bits: float
    bits_stderr: float


class Precision(NamedTuple):
    """The rates when spike times are known to within so many steps. Those that were not estimated are None.

    For the bound and the full rate, each spike is jittered over that time. The direct method counts in bins that wide.
    """

    steps: int
    rate_bits: float | None = None
    rate_bits_stderr: float | None = None
    full_rate_bits: float | None = None
    full_rate_bits_stderr: float | None = None
    direct_rate_bits: float | None = None
    direct_rate_bits_stderr: float | None = None
    is_direct_doubtful: bool = False  # whether its words are undersampled, or too short
