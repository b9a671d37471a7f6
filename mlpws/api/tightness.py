"""How far the bound lies below the full rate."""

from collections.abc import Sequence
from typing import Any, Unpack

from mlpws.api.request import Options, run
from mlpws.questions.tightness.result import Tightness


def tightness(
    s: Any,
    x: Any = None,
    dt: float | None = None,
    repeats: tuple[Any, Any] | None = None,
    *,
    precisions: Sequence[int] | None = None,
    **options: Unpack[Options],
) -> Tightness:
    """The full rate, as repeats of one stimulus reveal it, and the share of it that the bound reaches.

    Each repeat is predicted with and without the help of the others. What they add is what the model has missed. For
    spikes, the result also has the figure of the direct method, in bins of several widths.

    Args:
        s, x, dt, options: As in `estimate`. Without `repeats`, their trials are the repeats: four or more.
        repeats: The stimulus and the responses of trials that all had the same stimulus, shaped like `s` and `x`. It
            has to be of the same kind as `s`, on which the channel is learned.
        precisions: Numbers of steps. For each, the bound and the full rate are estimated again, with every spike
            jittered over so many steps and the stimulus as it is. Each takes as long as an estimate.

    Returns:
        A `Tightness`, with the bound as `rate_bits`, and with `full_rate_bits` and `share`.

    Raises:
        MlpwsError: For bad arguments or data, too few repeats, or repeats whose stimuli differ.

    Examples:
        The response follows the stimulus and its square, and a linear model finds only the first.

        >>> rng = np.random.default_rng(0)
        >>> s = np.tile(rng.normal(size=2000), (8, 1))
        >>> x = s + 0.5 * s**2 + 0.5 * rng.normal(size=s.shape)
        >>> found = mlpws.tightness(s, x, model={"name": "glm", "output": "gaussian"}, input_model="white")
        >>> 0.3 < found.share < 0.7
        True
    """
    return run({"name": "tightness", "precisions": precisions}, s, x, dt, options, repeats)
