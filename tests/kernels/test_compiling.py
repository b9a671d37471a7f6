import os
import subprocess
import sys
from pathlib import Path

from mlpws.kernels.compiling import compiled


def test_a_kernel_runs_where_it_cannot_be_cached():
    scope = {}
    exec("def double(x): return 2 * x", scope)  # it has no file, and so no place for a cache
    assert compiled()(scope["double"])(4) == 8


def test_the_network_kernels_hold_on_a_processor_without_wide_vectors(tmp_path):
    here = Path(__file__).parent
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "pytest", here / "test_lstm.py", here / "test_cnn.py", "-k", "7-3"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
