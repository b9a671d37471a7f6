"""One small recording, and writers that save it as labs' programs do."""

import datetime

import h5py
import numpy as np
import pandas as pd
import pyedflib
import pynwb
import scipy.io

from mlpws.io.readers import read_file
from mlpws.settings.sources import FileSource

# Whole numbers, which every format stores exactly. There are 100 samples a second.
S, X = (np.random.default_rng(0).normal(size=(2, 3, 400)) * 1000).round()
X = X + S
s, x, TIMES = S.ravel(), X.ravel(), np.arange(1200) / 100


def read(path, **keys):
    return read_file(FileSource(path=path, **keys))


def saved_nwb(path, fill):
    nwb = pynwb.NWBFile("test", "id", datetime.datetime(2024, 1, 5, tzinfo=datetime.UTC))
    fill(nwb)
    with pynwb.NWBHDF5IO(path, "w") as file:
        file.write(nwb)
    return path


def series(name, data, **timing):
    return pynwb.TimeSeries(name=name, data=data, unit="a.u.", **(timing or {"rate": 100.0}))


def write_nwb(path):
    saved_nwb(path, lambda nwb: (nwb.add_stimulus(series("light", s)), nwb.add_acquisition(series("F", x))))


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        file.update(s=s, x=x, time_s=TIMES)


def write_edf(path):
    limits = {"physical_min": -32768, "physical_max": 32767, "sample_frequency": 100}
    pyedflib.highlevel.write_edf(
        str(path), [s, x], pyedflib.highlevel.make_signal_headers(["s", "x"], **limits)
    )


def rows(*columns):
    return ["\t".join(f"{value:g}" for value in row) for row in zip(*columns, strict=True)]


def atf(sweeps_s, sweeps_x):
    count, columns = len(sweeps_s), [each for pair in zip(sweeps_x, sweeps_s, strict=True) for each in pair]
    headings = "".join(f'\t"Trace #{k + 1} (mV)"\t"Trace #{k + 1} (pA)"' for k in range(count))
    head = [
        "ATF\t1.0",
        f"2\t{2 * count + 1}",
        '"Comment=5 µM"',
        '"Signals="' + '\t"x"\t"s"' * count,
        '"Time (s)"' + headings,
    ]
    return "\n".join([*head, *rows(TIMES[: len(columns[0])], *columns), ""])


def labchart(sweeps_s, sweeps_x):
    lines = []
    for one, other in zip(sweeps_s, sweeps_x, strict=True):
        block = rows(0.5 + TIMES[: len(one)], one, other)
        block[7] += "\t#* a comment, 1.5"
        lines += [
            "Interval=\t0.01 s",
            "TimeFormat=\tStartOfBlock",
            "ChannelTitle=\ts\tx",
            "Range=\t10 V\t2 µV",
            *block,
        ]
    return "\n".join([*lines, ""])


TABLE = pd.DataFrame({"time (s)": TIMES, "s": s, "x": x})
WRITERS = {
    "a.csv": lambda path: TABLE.to_csv(path, index=False),
    "a.xlsx": lambda path: TABLE.to_excel(path, index=False),
    "a.parquet": TABLE.to_parquet,
    "a.npz": lambda path: np.savez(path, s=s, x=x, time_s=TIMES),
    "a.mat": lambda path: scipy.io.savemat(path, {"s": s, "x": x, "time_s": TIMES}),
    "a.h5": write_hdf5,
    "a.nwb": write_nwb,
    "a.edf": write_edf,
    "a.atf": lambda path: path.write_text(atf([s], [x]), "utf-8"),
    "a.txt": lambda path: path.write_text(labchart([s], [x]), "utf-8"),
}
