"""Progress bars."""

import sys

from tqdm import tqdm
from tqdm.std import TqdmDefaultWriteLock


class _Bar(tqdm):
    """A bar that locks among threads only.

    For tqdm's lock among processes, Python starts a further process on macOS and from version 3.14 on, and that one
    imports modules from the working directory.
    """


_Bar.set_lock(TqdmDefaultWriteLock.th_lock)


def is_watched() -> bool:
    """Whether someone sees stderr as it is written: in a terminal or a notebook, and not in a log file."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or bool(sys.stderr and sys.stderr.isatty())


def with_duration(label: str, seconds: float, limit: str = "about") -> str:
    """Return a bar's label with the length of any long wait, since a bar guesses its own time only once it moves."""
    if seconds < 5:
        return label
    if seconds > 120:
        return f"{label} ({limit} {seconds / 60:.0f} min)"
    return f"{label} ({limit} {5 * round(seconds / 5)} s)"


def progress_bar(label: str | None, total: int, unit: str) -> tqdm:
    """A bar on stderr, or a silent one without a `label`. A log file gets few updates."""
    return _Bar(
        disable=not label,
        desc=label,
        total=total,
        unit=unit,
        dynamic_ncols=True,
        mininterval=0.2 if is_watched() else 30,
        maxinterval=60,
    )
