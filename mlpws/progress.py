"""Progress bars."""

import sys

from tqdm import tqdm


def progress_bar(label: str | None, total: int, unit: str, transient: bool = False) -> tqdm:
    """A bar on stderr, or a silent one without a `label`. A log file gets few updates and no transient bar."""
    return tqdm(
        desc=label,
        total=total,
        unit=unit,
        disable=label is None or (transient and not sys.stderr.isatty()),
        leave=not transient,
        dynamic_ncols=True,
        mininterval=0.2 if sys.stderr.isatty() else 30,
        maxinterval=60,
    )
