"""Run tigramite's PCMCI, in an environment of its own, and print the outcome as JSON.

The arguments are an NPY file of `[time, signal]` values, the test of independence, and the longest lag.
"""

import json
import sys
import time

import numpy as np
from tigramite.data_processing import DataFrame
from tigramite.independence_tests.cmiknn import CMIknn
from tigramite.independence_tests.parcorr import ParCorr
from tigramite.pcmci import PCMCI

signals, test = np.load(sys.argv[1]), {"ParCorr": ParCorr, "CMIknn": CMIknn}[sys.argv[2]]()
started = time.perf_counter()
found = PCMCI(DataFrame(signals), test).run_pcmci(tau_min=1, tau_max=int(sys.argv[3]), pc_alpha=0.05)
seconds = time.perf_counter() - started
# The first lag of both is 0, which was not tested.
p_values, strength = found["p_matrix"][..., 1:].min(axis=2), np.abs(found["val_matrix"][..., 1:]).max(axis=2)
print(json.dumps({"p_values": p_values.tolist(), "strength": strength.tolist(), "seconds": seconds}))
