"""The unit of time in which a result is shown: bit/day for a river, and bit/min for cells under a microscope.

Stored fields are always in seconds, or in steps where the data have no clock. Only words and plots use this unit.
"""

from typing import NamedTuple


class ShownUnit(NamedTuple):
    """A unit of time for words and plots."""

    name: str
    plural: str
    size: float  # in the stored unit, which is the second or the step

    @property
    def of_rates(self) -> str:
        return f"bit/{self.name}"

    @property
    def of_frequencies(self) -> str:
        return "Hz" if self.name == "s" else f"cycles/{self.name}"

    def rate_text(self, stored_rate: float, digits: int = 3) -> str:
        """Convert a rate in bits a second or a step to this unit, round it, and name the unit."""
        rounded = float(f"{stored_rate * self.size:.{digits}g}")  # so that 1950 is not written 1.95e+03
        return f"{rounded:g} {self.of_rates}"


STEP = ShownUnit("step", "steps", 1)
SECOND = ShownUnit("s", "s", 1)
_LONGER = (
    ShownUnit("year", "years", 365.25 * 86_400),
    ShownUnit("day", "days", 86_400),
    ShownUnit("h", "h", 3600),
    ShownUnit("min", "min", 60),
)


def longest_unit_in(seconds: float) -> ShownUnit:
    """The longest unit that fits into this time, or else the second."""
    return next((unit for unit in _LONGER if unit.size <= seconds * (1 + 1e-9)), SECOND)


def shown_unit(dt: float | None, *, is_unit_assumed: bool = False) -> ShownUnit:
    """Return the unit for data with `dt` seconds a step: the longest of which a step is at least half."""
    if dt is None:
        return STEP
    # Times that stated no unit only pass for seconds, and sixty of them are no minute.
    if is_unit_assumed:
        return SECOND
    return longest_unit_in(2 * dt)
