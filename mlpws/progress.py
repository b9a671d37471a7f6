"""Progress bars."""

import sys

from tqdm import tqdm


def is_watched() -> bool:
    """Whether someone sees stderr as it is written: in a terminal or a notebook, and not in a log file."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or bool(sys.stderr and sys.stderr.isatty())


def progress_bar(label: str | None, total: int, unit: str, transient: bool = False) -> tqdm:
    """A bar on stderr, or a silent one without a `label`. A log file gets few updates and no transient bar."""
    return tqdm(
        desc=label,
        total=total,
        unit=unit,
        disable=label is None or (transient and not is_watched()),
        leave=not transient,
        dynamic_ncols=True,
        mininterval=0.2 if is_watched() else 30,
        maxinterval=60,
    )
