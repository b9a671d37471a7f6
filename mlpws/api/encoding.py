"""The questions of what a response encodes: by which filters, and how far ahead."""

from collections.abc import Sequence
from typing import Any, Unpack

from mlpws.api.request import Options, run
from mlpws.questions.explain.result import Explanation
from mlpws.questions.prediction.result import PredictiveInformation


def explain(s: Any, x: Any = None, dt: float | None = None, **options: Unpack[Options]) -> Explanation:
    """An estimate, and what its model encodes: filters, nonlinearities, the response's own past, and a spectrum.

    It works with any channel, also with one of your own or one that was trained before, given as `channel`.

    Args:
        s, x, dt, options: As in `estimate`.

    Returns:
        An `Explanation`, with its `filters` as `[filter, lag, feature]`.

    Raises:
        MlpwsError: With one sentence on what is wrong with the arguments or the data.

    Examples:
        >>> s, noise = np.random.default_rng(0).normal(size=(2, 400, 20))
        >>> x = 0.8 * s - 0.6 * np.roll(s, 1, axis=1) + noise
        >>> found = mlpws.explain(s, x, model="glm", input_model="white", cross_fit=False)
        >>> found.filters[0, :2, 0].round(1)
        array([ 0.8, -0.6])
    """
    return run({"name": "explain"}, s, x, dt, options)


def predictive_information(
    s: Any,
    x: Any = None,
    dt: float | None = None,
    *,
    leads: Sequence[int] | None = None,
    **options: Unpack[Options],
) -> PredictiveInformation:
    """What the response so far tells of the stimulus some steps ahead, as a lower bound on held-out data.

    It needs no channel and no law of the stimulus, so the options that choose those have no effect.

    Args:
        s, x, dt, options: As in `estimate`.
        leads: The steps by which the stimulus lies after the last response that is read. A negative lead asks about
            the past. By default they span the memory of the response and that of the stimulus.

    Returns:
        A `PredictiveInformation`, with the `bits` at each of its `leads`.

    Raises:
        MlpwsError: For bad arguments or data, or a lead that the recording is too short for.

    Examples:
        White noise cannot be foreseen. Through noise of its own size, each value leaves half a bit.

        >>> s, noise = np.random.default_rng(0).normal(size=(2, 4000))
        >>> found = mlpws.predictive_information(s, s + noise, leads=[-3, 0, 1])
        >>> found.bits.round(1)
        array([0.5, 0.5, 0. ])
    """
    listed = leads.tolist() if hasattr(leads, "tolist") and leads is not None else leads
    return run({"name": "predictive_information", "leads": listed}, s, x, dt, options)
