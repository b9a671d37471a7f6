"""Importing the numerical code, which takes seconds: here, and at the same time in a first helper process."""

import gc
import os
import subprocess
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from types import ModuleType

from mlpws.runtime.machine import allowed_cores

_HELPERS = "mlpws.runtime.workers.helpers"
_SCRIPT = f"""
import sys
sys.path[:] = sys.argv[1:]
import gc, signal
gc.disable()  # for the imports, which it would slow by a quarter
signal.signal(signal.SIGINT, signal.SIG_IGN)
from {_HELPERS} import serve
serve()
"""


def is_package_in_working_directory() -> bool:
    """Whether mlpws runs from a clone that is the working directory, where other processes may have to find it."""
    return Path(__file__).resolve().parents[2] == Path.cwd().resolve()


def without_working_directory(module_path: list[str]) -> list[str]:
    """Return a module search path for a fresh process, which would run a `signal.py` in the working directory."""
    places = [Path(place).resolve() for place in module_path]
    if not is_package_in_working_directory():
        places = [place for place in places if place != Path.cwd().resolve()]
    return [str(place) for place in places]


def helper_process() -> subprocess.Popen[bytes] | None:
    """A new one, if the system allows it."""
    if not sys.executable or getattr(sys, "frozen", False):
        return None
    with suppress(OSError):
        return subprocess.Popen(
            [sys.executable, "-P", "-c", _SCRIPT, *without_working_directory(sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={name: value for name, value in os.environ.items() if not name.startswith("PL_")}
            | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "CUDA_VISIBLE_DEVICES": ""},
        )
    return None


def imported(module: str, expects_work: bool = False) -> ModuleType:
    """A helper that started only with the work would be ready when a short run is over."""
    if module in sys.modules:
        return import_module(module)
    is_wanted = expects_work and _HELPERS not in sys.modules and allowed_cores() > 1
    helper, was_collecting = helper_process() if is_wanted else None, gc.isenabled()
    gc.disable()  # looking for garbage among the libraries' new objects would take a fifth of the time
    try:
        found = import_module(module)
        if helper:
            import_module(_HELPERS).adopt(helper)
        return found
    except BaseException:
        if helper:
            with helper:
                helper.kill()
        raise
    finally:
        if not gc.get_freeze_count():  # these two make all objects old, which are seldom looked at
            gc.freeze()
            gc.unfreeze()
        if was_collecting:
            gc.enable()
