"""The nearest-neighbour (KSG) estimate of infomeasure, for each file in a directory. It needs no mlpws."""

import csv
import sys
import time
from pathlib import Path

import infomeasure
import numpy as np

folder = Path(sys.argv[1])
with (folder / "ksg.csv").open("w", newline="", encoding="utf-8") as table:
    writer = csv.writer(table)
    writer.writerow(["file", "ksg", "ksg_seconds"])
    for path in sorted(folder.glob("*.npz")):
        with np.load(path) as file:
            source, target, lags = file["s"], file["x"], int(file["memory"])
        started = time.perf_counter()
        # It is told the true memory, which the other two have to find.
        nats = infomeasure.transfer_entropy(
            source, target, approach="ksg", src_hist_len=lags, dest_hist_len=lags
        )
        writer.writerow([path.name, nats, time.perf_counter() - started])
