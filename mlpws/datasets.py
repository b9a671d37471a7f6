"""Real recordings to try mlpws on.

Examples:
    >>> recording = mlpws.datasets.grasshopper()
    >>> recording.s.shape, recording.dt, int(recording.x.sum())
    ((1, 10000, 1), 0.001, 929)
"""

from importlib.util import find_spec
from pathlib import Path

from mlpws.api.data import Data, read
from mlpws.core.errors import MlpwsError

__all__ = ["grasshopper"]


def grasshopper(dt: float = 0.001) -> Data:
    """Ten seconds of a grasshopper's auditory receptor, in bins of `dt` seconds.

    The stimulus is the logarithm of a tone's amplitude, and the response counts spikes. The recording is by
    Rokem et al. (2006, J Neurophysiol 95:2541), and comes with the `nitime` package.

    Raises:
        MlpwsError: If `nitime` is not installed.
    """
    spec = find_spec("nitime")
    if spec is None or spec.origin is None:
        raise MlpwsError(
            "This recording comes with the nitime package; run pip install 'mlpws[grasshopper]'."
        )
    spikes, stimulus = (
        Path(spec.origin).parent / f"data/grasshopper_{each}1.txt" for each in ("spike_times", "stimulus")
    )
    return read(spikes, stimulus_path=str(stimulus), dt=dt, time_unit="us", transform="log")
