"""The named parts of the automatic search, which can be switched off to measure what each one gains.

The scorecard switches parts off by listing their names, with commas between them, in the environment variable
`MLPWS_WITHOUT`. Worker processes inherit that. It is a tool for developers, and no option of the product.
"""

import logging
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

SWITCH = "MLPWS_WITHOUT"
# The scorecard reads this log to learn which parts a recording has used, and how long they took.
LOG = logging.getLogger(__name__)


@dataclass(frozen=True)
class Part:
    """A move, an output, a law, a proposal or a detector that mlpws tries without being asked."""

    name: str  # its kind and itself, such as "detector.clock"
    reason: str  # the data that need it

    @property
    def is_on(self) -> bool:
        return self.name not in parts_switched_off()

    def note_use(self) -> None:
        """Log that the part has changed the course of the run: it has led a race, or has detected something."""
        LOG.debug("%s was used", self.name, extra={"part": self.name})


def parts_switched_off() -> list[str]:
    """Return the names of the parts that are switched off, in order."""
    return sorted(name for name in os.environ.get(SWITCH, "").split(",") if name)


@contextmanager
def timed(parts: Sequence[Part]) -> Iterator[None]:
    """Log the processor time of the block as spent on each of these parts."""
    started = time.process_time()
    try:
        yield
    finally:
        seconds = time.process_time() - started
        for part in parts:
            LOG.debug("%s took %.3f s", part.name, seconds, extra={"part": part.name, "seconds": seconds})
