"""The questions that follow an estimate: is it different, is it tight, and what does the response tell?"""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from mlpws.api.conditions import recordings_of
from mlpws.api.data import Data
from mlpws.api.request import Options, run, run_comparison
from mlpws.core.errors import MlpwsError
from mlpws.problems.doses.result import DoseDecoding
from mlpws.questions.compare.multiple import MultipleComparison
from mlpws.questions.compare.result import Comparison
from mlpws.questions.decode.result import Decoding
from mlpws.questions.learning_curve.result import LearningCurve


def compare(
    a: Data | Sequence[Any] | Mapping[str, Any],
    b: Data | Sequence[Any] | Mapping[str, Any] | None = None,
    dt: float | None = None,
    *,
    names: Sequence[str] | None = None,
    **options: Unpack[Options],
) -> Comparison | MultipleComparison:
    """The difference in information between conditions, such as genotypes, with its error and a p-value.

    A bound rises with the amount of data, so all recordings get as much data, the same windows and the same choice of
    models. With several recordings of a condition, as of several animals, the recording is the unit of the test. With
    one, the test is of those very recordings, and allows for slow changes within each. The difference of two bounds is
    no bound.

    Args:
        a, b: Each is one recording, or a list of them. A recording is what `read` or `simulate` returned, a tuple
            `(s, x)` or `(s, x, group)`, or a dict with the keys `s` and `x` and any `group` and `given` of its own.
            For any number of conditions, pass `a` alone, as a dict of them by their names.
        names: What to call `a` and `b`.
        dt, options: As in `estimate`, for all.

    Returns:
        A `Comparison` of `a` less `b`, if each is one recording. Otherwise a `MultipleComparison`.

    Raises:
        MlpwsError: For bad arguments or data, or conditions that cannot be put on equal terms.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> dose = np.repeat([0, 1], 60)
        >>> sharp, blunt = (gain * dose[:, None] + rng.normal(size=(120, 3)) for gain in (3, 0.5))
        >>> found = mlpws.compare((dose, sharp), (dose, blunt), layout=["trial", "time"])
        >>> found.difference_bits > 0.5, found.p_value < 0.001
        (True, True)
    """
    if isinstance(dt, Data | tuple | list | Mapping) or (b is None and not isinstance(a, Mapping)):
        raise MlpwsError(
            "Give two conditions, as in compare(a, b), or any number of them by name, as in "
            'compare({"wt": a, "ko": b, "rescue": c}).'
        )
    conditions = [a, b]
    if b is None and isinstance(a, Mapping):
        if len(a) < 2:
            raise MlpwsError(f"A comparison needs two conditions or more, and this dict has {len(a)}.")
        conditions = list(a.values())
        if names is None:
            names = list(map(str, a))
    return run_comparison(list(map(recordings_of, conditions)), names, dt, options)


def learning_curve(
    s: Any,
    x: Any = None,
    dt: float | None = None,
    *,
    shares: Sequence[float] | None = None,
    **options: Unpack[Options],
) -> LearningCurve:
    """The estimate against the amount of training data, and whether more data would help. It needs no repeats.

    Args:
        s, x, dt, options: As in `estimate`.
        shares: Of the training data, to try beside all of them. By default an eighth, a quarter and a half.

    Returns:
        A `LearningCurve`, with its `verdict`.

    Raises:
        MlpwsError: With one sentence on what is wrong with the arguments or the data.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> dose = np.repeat([0, 1], 30)
        >>> x = 0.5 * dose[:, None] + rng.normal(size=(60, 20))
        >>> mlpws.learning_curve(dose, x, layout=["trial", "time"]).would_help
        True
    """
    return run({"name": "learning_curve", "shares": shares}, s, x, dt, options)


def decode(
    s: Any, x: Any = None, dt: float | None = None, *, level: float | None = None, **options: Unpack[Options]
) -> Decoding | DoseDecoding:
    """The stimulus as the response tells it, on held-out data, with a band. For doses it is a confusion matrix.

    Args:
        s, x, dt, options: As in `estimate`. There are 512 `particles` by default.
        level: The share of the true values that the band should hold, by default 0.9.

    Returns:
        A `Decoding`, or for doses a `DoseDecoding`.

    Raises:
        MlpwsError: With one sentence on what is wrong with the arguments or the data.

    Examples:
        Through noise of its own size, half of the variance of white noise can be explained.

        >>> s, noise = np.random.default_rng(0).normal(size=(2, 400, 20))
        >>> round(mlpws.decode(s, s + noise, model="glm", input_model="white", cross_fit=False).explained, 1)
        0.5
    """
    return run({"name": "decode", "level": level}, s, x, dt, options)
