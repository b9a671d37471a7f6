import subprocess
import sys

SCRIPT = """
import sys
import numpy as np
import mlpws
from mlpws.cli import main

s, noise = np.random.default_rng(0).normal(size=(2, 1000))
assert mlpws.estimate(s, s + noise).mi > 0
sys.argv[1:] = "dataset=linear model=glm n_train=50 n_val=20 n_test=20 length=4 logger=csv".split()
main()
assert "pytorch_lightning" not in sys.modules
"""


def test_a_run_that_trains_no_network_loads_no_lightning(tmp_path):
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
