"""Time a call of mlpws on an NPZ file, with whichever release is on the path, and print the outcome as JSON.

The arguments are the file, the options as JSON, and the function if it is not `estimate`.
"""

import json
import sys
import time

import numpy as np

import mlpws

path, options = sys.argv[1], json.loads(sys.argv[2])
with np.load(path) as file:
    s, x, dt = file["s"], file["x"], float(file["dt"]) if "dt" in file else None
estimate, started = getattr(mlpws, sys.argv[3] if sys.argv[3:] else "estimate"), time.perf_counter()
try:
    result = estimate(s, x, dt, **options)
    names = "rate_bits", "rate_bits_stderr", "time_unit", "mi", "mi_plain", "gap_stderr", "particles", "trust"
    outcome = {name: getattr(result, name) for name in names}
except mlpws.MlpwsError as error:
    outcome = {"error": str(error)}
print(json.dumps(outcome | {"seconds": time.perf_counter() - started}))
