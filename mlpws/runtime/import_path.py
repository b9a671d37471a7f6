"""Keeping the working directory off the import path of new processes, which would run a lab's `signal.py`."""

from pathlib import Path


def is_package_in_working_directory() -> bool:
    """Whether mlpws runs from a clone that is the working directory, where other processes may have to find it."""
    return Path(__file__).resolve().parents[2] == Path.cwd().resolve()


def without_working_directory(import_path: list[str]) -> list[str]:
    """Return the places of `import_path` in full, without the working directory unless mlpws itself lies there."""
    places = [Path(place).resolve() for place in import_path]
    if not is_package_in_working_directory():
        places = [place for place in places if place != Path.cwd().resolve()]
    return [str(place) for place in places]
