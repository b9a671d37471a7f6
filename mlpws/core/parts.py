"""The named parts of the automatic search, which can be switched off to measure what each one gains.

The scorecard switches parts off by listing their names, with commas between them, in the environment variable
`MLPWS_WITHOUT`. Worker processes inherit that. It is a tool for developers, and no option of the product.
"""

import os
from dataclasses import dataclass

SWITCH = "MLPWS_WITHOUT"


@dataclass(frozen=True)
class Part:
    """A move, an output, a law, a proposal or a detector that mlpws tries without being asked."""

    name: str  # its kind and itself, such as "detector.clock"
    reason: str  # the data that need it

    @property
    def is_on(self) -> bool:
        return self.name not in parts_switched_off()


def parts_switched_off() -> list[str]:
    """Return the names of the parts that are switched off, in order."""
    return sorted(name for name in os.environ.get(SWITCH, "").split(",") if name)
