import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from mlpws.kernels import compiling
from mlpws.kernels.compiling import compiled


def test_a_kernel_runs_where_it_cannot_be_cached():
    scope = {}
    exec("def double(x): return 2 * x", scope)  # it has no file, and so no place for a cache
    assert compiled()(scope["double"])(4) == 8


@pytest.mark.slow
def test_the_network_kernels_hold_on_a_processor_without_wide_vectors(tmp_path):
    here = Path(__file__).parent
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [
        sys.executable,
        "-m",
        "pytest",
        here / "test_lstm.py",
        here / "test_lstm_sequence.py",
        here / "test_cnn.py",
        "-k",
        "7-3",
    ]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_a_change_in_one_file_recompiles_the_kernels_that_build_it_in(tmp_path):
    kernels = tmp_path / "kernels"
    kernels.mkdir()
    shutil.copy(compiling.__file__, kernels)
    (kernels / "outer.py").write_text(
        "from compiling import compiled\nfrom inner import VALUE\n"
        "@compiled()\ndef value(): return VALUE\n"
        "print(value(), sum(value.stats.cache_hits.values()))"
    )
    printed = []
    for value in (1, 1, 22):
        (kernels / "inner.py").write_text(f"VALUE = {value}")
        done = subprocess.run([sys.executable, "outer.py"], cwd=kernels, capture_output=True, text=True)
        printed.append(done.stdout.strip() or done.stderr)
    assert printed == ["1 0", "1 1", "22 0"]
