"""Running the program in a real process, and ending it by a signal."""

import signal
import subprocess
import sys
import time
from pathlib import Path

RUN = Path(__file__).parents[1] / "run.py"
PATIENCE = 240  # seconds to wait for a file


def kill_when(directory, options, pattern, number=signal.SIGKILL):
    """Start a run in `directory`, and send it the signal as soon as a file there matches `pattern`."""
    with subprocess.Popen(
        [sys.executable, RUN, *options.split()], cwd=directory, stderr=subprocess.DEVNULL
    ) as process:
        deadline = time.monotonic() + PATIENCE
        while not any(directory.glob(pattern)) and process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.01)
        process.send_signal(number)
    assert process.returncode == -number
    assert any(directory.glob(pattern))
