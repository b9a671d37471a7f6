"""Replacing a file that another program has open, which Windows refuses to do."""

import itertools
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

# A virus scanner, or another job that reads the file, lets go of it within these seconds.
_PAUSES = 0.01, 0.03, 0.1, 0.3, 0.6


def replace_patiently(source: Path, target: Path) -> None:
    """Move `source` to `target`, and wait for a program that has either open for a moment."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause)
    source.replace(target)


class _StandIns:
    """The newest versions of files that stay open elsewhere. Each lies beside its file until it can replace that."""

    def __init__(self) -> None:
        self.by_target: dict[Path, Path] = {}
        self._lock = threading.Lock()

    def put(self, source: Path, target: Path) -> None:
        """Move `source` to `target` if possible, and otherwise make it the stand-in of `target`."""
        with self._lock:
            try:
                replace_patiently(source, self.by_target.get(target, target))
            except PermissionError:
                replace_patiently(source, stand_in := _free_name_beside(target))
                self.by_target[target] = stand_in
            self.catch_up()

    def catch_up(self) -> None:
        """Replace the files that have been closed meanwhile."""
        for target, stand_in in list(self.by_target.items()):
            with suppress(PermissionError):
                with suppress(FileNotFoundError):  # a finished run deletes its checkpoints, stand-ins and all
                    stand_in.replace(target)
                del self.by_target[target]


_STAND_INS: ContextVar[_StandIns | None] = ContextVar("stand_ins", default=None)


def put_in_place(source: Path, target: Path) -> None:
    """Move `source` to `target`. A target that stays open is an error, except within `writing_beside_open_files`."""
    if stand_ins := _STAND_INS.get():
        stand_ins.put(source.absolute(), target.absolute())
    else:
        replace_patiently(source, target)


def newest_version(target: Path) -> Path:
    """Return the file that holds what was last put in the place of `target`: that itself, or its stand-in."""
    stand_ins = _STAND_INS.get()
    return stand_ins.by_target.get(target.absolute(), target) if stand_ins else target


@contextmanager
def writing_beside_open_files() -> Iterator[None]:
    """Let a run go on while one of its files is open elsewhere, and say in the end where the newest version is."""
    token = _STAND_INS.set(stand_ins := _StandIns())
    try:
        yield
    finally:
        _STAND_INS.reset(token)
        stand_ins.catch_up()
        for target, stand_in in stand_ins.by_target.items():
            print(
                f"{target} could not be replaced, as happens while another program has it open. "
                f"Its newest version is {stand_in.name}; close the old file, and give the new one its name.",
                file=sys.stderr,
            )


def _free_name_beside(target: Path) -> Path:
    names = (target.with_stem(f"{target.stem}-new-{number}") for number in itertools.count(1))
    return next(name for name in names if not name.exists())
