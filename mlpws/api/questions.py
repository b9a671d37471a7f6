"""The questions that follow an estimate: is it different, is it tight, and what does the response tell?"""

from collections.abc import Sequence
from typing import Any, Unpack

from mlpws.api.data import Data
from mlpws.api.request import Options, run
from mlpws.core.errors import MlpwsError
from mlpws.problems.doses.result import DoseDecoding
from mlpws.questions.compare.result import Comparison
from mlpws.questions.decode.result import Decoding
from mlpws.questions.learning_curve.result import LearningCurve


def compare(
    a: Data | Sequence[Any],
    b: Data | Sequence[Any],
    dt: float | None = None,
    *,
    names: Sequence[str] | None = None,
    **options: Unpack[Options],
) -> Comparison:
    """The difference in information between two conditions, such as two genotypes, with its error and a p-value.

    A bound rises with the amount of data, so both get as much data, the same windows and the same choice of models.
    If they had the same stimulus, they are compared trial by trial. The difference of two bounds is no bound.

    Args:
        a, b: Each is what `read` or `simulate` returned, or a pair `(s, x)`. Doses may come as `(dose, x, group)`.
        names: What to call the two.
        dt, options: As in `estimate`, for both.

    Returns:
        A `Comparison`, of `a` less `b`.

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
    s, x, own_options = _with_options(a, options)
    return run({"name": "compare", "names": names}, s, x, dt, own_options, other=_with_options(b, options))


def _with_options(condition: Any, options: Options) -> tuple[Any, Any, Options]:
    """Return the s and x of a condition, and the options with its own group among them."""
    if isinstance(condition, Data):
        return condition, None, options
    if not (isinstance(condition, tuple | list) and len(condition) in (2, 3)):
        raise MlpwsError(
            f"A condition is a pair (s, x), or what mlpws.read or mlpws.simulate returned, and not a "
            f"{type(condition).__name__}; compare needs the data, to put them on equal terms."
        )
    s, x, *group = condition
    if group:
        options = {**options, "group": group[0]}
    return s, x, options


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
