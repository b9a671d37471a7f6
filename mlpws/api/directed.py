"""The transfer entropy: of one pair of signals, and of all pairs of several."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Unpack

from mlpws.api.finishing import finisher
from mlpws.api.request import Options, run
from mlpws.api.spelling import listed_arguments
from mlpws.core.errors import MlpwsError
from mlpws.io.results.estimate import Estimate
from mlpws.io.results.outcome import Origin
from mlpws.questions.pairs.result import Pairs
from mlpws.runtime.progress import is_watched, progress_bar

if TYPE_CHECKING:
    import pandas as pd


def transfer_entropy(
    source: Any,
    target: Any = None,
    dt: float | None = None,
    *,
    instantaneous: bool = False,
    **options: Unpack[Options],
) -> Estimate:
    """A lower bound on what the past of `source` tells of the next value of `target`, beyond the target's own past.

    The two may drive each other. Whole histories count, so there is no embedding to choose.

    Args:
        source, target, dt: As `s`, `x` and `dt` in `estimate`.
        instantaneous: Whether the present value of the source counts too, which gives the directed information.
        options: As in `estimate`. `given` holds signals to condition on, such as a common driver or a relay.
            `input_model` is the law of the source given both pasts, such as
            `{"name": "controller", "gains": [-0.3]}`. Without it one is fitted.

    Returns:
        An `Estimate`. Its `rate_bits` is the transfer entropy, and its `p_value` tests that against zero.

    Raises:
        MlpwsError: With one sentence on what is wrong with the arguments or the data.

    Examples:
        The target repeats the source one step later, with noise of the same size: half a bit a step.

        >>> source, noise = np.random.default_rng(0).normal(size=(2, 8000))
        >>> target = np.roll(source, 1) + noise
        >>> forward = mlpws.transfer_entropy(source, target, model="glm")
        >>> round(forward.rate_bits, 1), forward.p_value < 0.001
        (0.5, True)
    """
    if options.get("quantity"):
        raise MlpwsError(
            "transfer_entropy takes no quantity; set instantaneous=True for the directed information."
        )
    options["quantity"] = "directed_information" if instantaneous else "transfer_entropy"
    return run({"name": "estimate"}, source, target, dt, options, finisher=finisher)


def pairwise(
    signals: Mapping[str, Any] | pd.DataFrame,
    dt: float | None = None,
    *,
    conditional: bool = False,
    instantaneous: bool = False,
    **options: Unpack[Options],
) -> Pairs:
    """The transfer entropy in both directions between every two of some signals.

    Args:
        signals: Two or more by name, each shaped like `s` in `estimate`; or the columns of a DataFrame.
        conditional: Whether each pair is given all the other signals.
        dt, instantaneous, options: As in `transfer_entropy`.

    Returns:
        `Pairs`, whose `to_frame()` has p-values that are corrected for the number of pairs.

    Raises:
        MlpwsError: With one sentence on what is wrong, and with which pair.

    Examples:
        >>> a, noise = np.random.default_rng(0).normal(size=(2, 1500))
        >>> table = mlpws.pairwise({"a": a, "b": np.roll(a, 1) + noise}, model="glm").to_frame()
        >>> table.loc[table["p_corrected"] < 0.01, ["source", "target"]].values.tolist()
        [['a', 'b']]
    """
    import pandas as pd

    named = {str(name): values for name, values in signals.items()} if hasattr(signals, "items") else {}
    if len(named) < 2 or len(named) < len(signals.keys()) or isinstance(signals, pd.Series):
        raise MlpwsError(
            "signals has to be a dict or a DataFrame with two or more signals, of different names."
        )
    common = options.get("given")
    if common is None:
        common = {}
    elif not isinstance(common, Mapping):
        common = {"given": common}
    pairs = list(itertools.permutations(named, 2))
    estimates = {}
    is_shown = is_watched() if options.get("progress") is None else options["progress"]
    with progress_bar("Pairs" if is_shown else None, len(pairs), "pair") as bar:
        for source, target in pairs:
            others = {name: named[name] for name in named if conditional and name not in (source, target)}
            own: Any = {**options, "given": {**others, **common} or None, "progress": False}
            try:
                estimates[source, target] = transfer_entropy(
                    named[source], named[target], dt, instantaneous=instantaneous, **own
                )
            except MlpwsError as error:
                raise MlpwsError(f"From {source} to {target}: {error}") from error
            bar.update()
    arguments = {
        "dt": dt,
        "conditional": conditional or None,
        "instantaneous": instantaneous or None,
        **options,
    }
    return Pairs(
        estimates=estimates, _origin=Origin(call=f"mlpws.pairwise(signals{listed_arguments(arguments)})")
    )
