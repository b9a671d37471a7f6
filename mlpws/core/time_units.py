"""The unit of time in which a result is shown: bit/day for a river, and bit/min for cells under a microscope.

Stored fields are always in seconds, or in steps where the data have no clock. Only words and plots use this unit.
"""

from collections.abc import Iterable
from typing import NamedTuple

from mlpws.core.findings import Finding


class ShownUnit(NamedTuple):
    name: str
    plural: str
    size: float  # in the stored unit

    @property
    def of_rates(self) -> str:
        return f"bit/{self.name}"

    @property
    def of_frequencies(self) -> str:
        return "Hz" if self.name == "s" else f"cycles/{self.name}"

    def rate_text(self, stored_rate: float, digits: int = 3) -> str:
        """A rate in bits a second or a step, converted and with its unit."""
        return f"{stored_rate * self.size:.{digits}g} {self.of_rates}"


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


def shown_unit(dt: float | None, findings: Iterable[Finding] = ()) -> ShownUnit:
    """The unit for data with `dt` seconds a step: the longest of which a step is at least half."""
    if dt is None:
        return STEP
    # Times that stated no unit only pass for seconds, and sixty of them are no minute.
    if any(each.code == "no_time_unit" for each in findings):
        return SECOND
    return longest_unit_in(2 * dt)
