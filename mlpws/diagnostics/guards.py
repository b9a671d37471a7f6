"""Guards against a wrong law of the input, which is the one thing that can make the estimate too high."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mlpws.analysis.curves import BITS_PER_NAT, weakest
from mlpws.analysis.means import mean_and_stderr
from mlpws.analysis.rate import secant_rates, secant_steps
from mlpws.analysis.scores import Scores
from mlpws.arrays import Floats, Integers
from mlpws.findings import Finding
from mlpws.options import Option
from mlpws.planning.dataset import Dataset
from mlpws.policy import POLICY
from mlpws.settings.inputs import FittedInput
from mlpws.settings.run import Method

_NEGLIGIBLE_SHARE = POLICY.material / 2  # a result that is too high is the worse fault


_ENTROPY = "the entropy of the stimulus"


class Rival(NamedTuple):
    """The best other law of each fold, on the test trials. Arrays are `[trial, time]` in nats."""

    description: str
    gains: Floats  # over the law that is used
    code_lengths: Floats | None  # of a discrete stimulus, by the better of the two


def guarded(
    data: Dataset, method: Method, rival: Rival | None, misfit: float, scores: Scores, direct: Floats | None
) -> Scores:
    """`direct` is ln Q(x|s) - ln R(x) at each step, where R is a model of the response alone.

    `misfit` is what the absolute test of the law has found, in nats a step.
    """
    if rival is None:
        return scores
    steps = scores.durations
    start, _ = secant_steps(data, method.rate_start)
    for name, increments in _ceilings(rival, direct):
        scores = _capped(scores, name, increments, data, steps, start, bool(misfit))

    to_rate = BITS_PER_NAT / (data.dt or 1.0)
    gain, stderr = mean_and_stderr(rival.gains.mean(axis=1) * to_rate, data.groups)
    excess = float(gain) if gain > POLICY.sigmas * stderr else 0.0
    rate, rate_stderr = mean_and_stderr(
        secant_rates(scores.information, steps, start, data.dt or 1.0), data.groups
    )
    overall = scores.information[:, -1].mean() * to_rate / data.length
    size, unit = max(abs(rate), overall), f"bit/{'s' if data.dt else 'step'}"
    how = f"another law ({rival.description}) predicts it better by {excess:.3g} {unit}"
    if excess <= max(rate_stderr, _NEGLIGIBLE_SHARE * size):
        # The test's figure is a limit that is seldom reached, so it has to be twice as large to count.
        if misfit * to_rate <= max(2 * rate_stderr, POLICY.material * size, POLICY.negligible * to_rate):
            return replace(scores, input_excess_bits=excess)
        excess = misfit * to_rate
        how = f"its innovations are not independent noise, and a better law would gain about {excess:.3g} {unit}"
    scores = replace(scores, input_excess_bits=excess)
    is_fitted = isinstance(data.input, FittedInput)
    cause = (
        f"The stimulus does not follow the {'fitted' if is_fitted else 'declared'} input law: {how}. The rate "
        "can be too high by up to that much"
    )
    remedy = (
        f"declare its law ({Option('input', ...)}), or record more"
        if is_fitted
        else f"correct the law, or use {Option('input', 'fitted')}"
    )
    if data.quantity == "transfer_entropy" and not is_fitted:
        remedy += (
            f", or if the target answers within one step, use {Option('quantity', 'directed_information')}"
        )
    finding = Finding("input_mismatch", cause, remedy, {"input_excess_bits": excess})
    return replace(scores, bound=weakest(scores.bound, "fitted-input"), findings=[finding, *scores.findings])


def _ceilings(rival: Rival, direct: Floats | None) -> Iterator[tuple[str, Floats]]:
    if rival.code_lengths is not None:
        yield _ENTROPY, rival.code_lengths
    if direct is not None and np.isfinite(direct).all():
        yield (
            "what the stimulus adds to a model of the response alone",
            (steps := direct.clip(min=-POLICY.skipping)) * (steps.mean() > 0),
        )


def _capped(
    scores: Scores,
    name: str,
    increments: Floats,
    data: Dataset,
    steps: Integers,
    start: int,
    is_law_faulty: bool,
) -> Scores:
    """A window's total also holds what its warm-up foretold, so there the part after the onset is tested too."""
    information, onset = scores.information, int(np.searchsorted(steps, start))
    options = [ceiling := increments.cumsum(axis=1)[:, steps - 1]]
    if data.folds[0].test.warmup and start:
        options.append(np.where(steps > start, ceiling + (information - ceiling)[:, [onset]], information))
    for lower in options:
        over, stderr = map(float, mean_and_stderr((information - lower)[:, -1], data.groups))
        if over > max(POLICY.sigmas * stderr, _NEGLIGIBLE_SHARE * abs(information[:, -1].mean()), 1e-6):
            finding = _capping(name, over, is_law_faulty or name == _ENTROPY)
            columns = dict(scores.columns)
            if "mi_plain" in columns:
                columns["mi_plain"] = columns["mi_plain"] + (lower - information).mean(axis=0)
            bound, findings = weakest(scores.bound, "fitted-input"), [*scores.findings, finding]
            local = increments
            if lower is not ceiling and scores.local is not None:
                local = np.hstack([scores.local[:, :start], increments[:, start:]])
            return replace(
                scores, information=lower, local=local, columns=columns, bound=bound, findings=findings
            )
    return scores


def _capping(name: str, over: float, is_law_faulty: bool) -> Finding:
    cause = f"The estimate exceeded {name} by {over:.3g} nats, so it was lowered to that. "
    if is_law_faulty:
        cause += "That points to a wrong law of the input, and it can still be too high"
        return Finding(
            "capped", cause, f"check the law of the input ({Option('input', ...)})", {"nats": over}
        )
    cause += "The law of the input passed its test, so the likelier cause is a channel that predicts the response badly"
    return Finding("capped", cause, f"record more, or try another {Option('model')}", {"nats": over})
