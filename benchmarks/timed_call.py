"""Time a call of mlpws, with whichever release is on the path, and print the outcome as JSON.

The arguments are an NPZ file, the function, and its arguments as Python text. That text may name the file's arrays, the
file as `path`, and `mlpws`.
"""

import json
import sys
import time

import numpy as np

import mlpws

FIELDS = "rate_bits", "rate_bits_stderr", "time_unit", "mi", "mi_plain", "gap_stderr", "particles", "trust"

path, function, arguments = sys.argv[1:]
with np.load(path) as file:
    names = {**file, "dt": float(file["dt"]) if "dt" in file else None}
names |= {"path": path, "mlpws": mlpws, "function": getattr(mlpws, function)}
started, cpu_started = time.perf_counter(), time.process_time()
try:
    result = eval(f"function({arguments})", names)
    outcome = {name: getattr(result, name, None) for name in FIELDS}
except mlpws.MlpwsError as error:
    outcome = {"error": str(error)}
outcome |= {"seconds": time.perf_counter() - started, "cpu_seconds": time.process_time() - cpu_started}
print(json.dumps(outcome, default=np.ndarray.tolist))
