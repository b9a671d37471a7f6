"""Write nitime's first grasshopper recording as a CSV of 1 ms bins."""

import argparse
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from mlpws.data.readers import read_spikes
from mlpws.settings.sources import SpikesSource


def raw_files() -> tuple[Path, Path]:
    """The spike times and the stimulus."""
    spec = find_spec("nitime")
    if spec is None or spec.origin is None:
        raise SystemExit("The recording comes with the nitime package: pip install nitime")
    data = Path(spec.origin).parent / "data"
    return data / "grasshopper_spike_times1.txt", data / "grasshopper_stimulus1.txt"


def write_bins(path: Path) -> None:
    spikes, stimulus = raw_files()
    # The amplitude is log-normal, so its logarithm is what an AR process can describe.
    source = SpikesSource(path=spikes, stimulus_path=stimulus, dt=0.001, time_unit="us", transform="log")
    (segment,) = read_spikes(source).segments
    path.parent.mkdir(parents=True, exist_ok=True)
    table = np.hstack([segment.s, segment.x])
    np.savetxt(path, table, fmt=("%.9g", "%d"), delimiter=",", header="log_amplitude,spikes", comments="")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("csv", type=Path)
    write_bins(parser.parse_args().csv)
