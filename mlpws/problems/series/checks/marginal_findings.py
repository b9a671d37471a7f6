"""What to say of the marginal: what took over from the law, or by how much the law that remains may be wrong."""

from dataclasses import replace

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.curves import BITS_PER_NAT, weakest
from mlpws.core.findings import Finding
from mlpws.core.means import mean_and_stderr
from mlpws.core.mixture import TERMS, mixture_text
from mlpws.core.options import Option
from mlpws.core.policy import POLICY
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.rate import secant_rates
from mlpws.problems.series.scores import Scores

_OF_THE_LAWS_FILTER = "loose_bound", "small_gap"


def with_mixture_noted(data: Dataset, scores: Scores, shares: Floats, lowered: Floats) -> Scores:
    """Add a note if the mixture has clearly `lowered` the scores. The `shares` are the weights of its terms."""
    nats, stderr = map(float, mean_and_stderr(lowered[:, -1], data.groups))
    if nats <= max(2 * stderr, POLICY.negligible * abs(scores.information[:, -1].mean())):
        return scores
    bits = nats * BITS_PER_NAT / (data.length * (data.dt or 1.0))
    cause = (
        f"The law of the stimulus alone would have credited it with {data.shown_unit.rate_text(bits)} that "
        f"could be foreseen anyway, so the marginal is a mixture: {mixture_text(shares.tolist())}"
    )
    numbers = {"bits": bits, **dict(zip(TERMS, shares.tolist(), strict=True))}
    findings = [*scores.findings, Finding("mixed_marginal", cause, numbers=numbers, is_note=True)]
    if not is_law_in_charge(shares):
        findings = [each for each in findings if each.code not in _OF_THE_LAWS_FILTER]
    return replace(scores, bound=weakest(scores.bound, "fitted-input"), findings=findings)


def with_unsettled_noted(data: Dataset, scores: Scores, unsettled: Floats) -> Scores:
    """Add a warning if the score is still falling, by `unsettled` nats a step when the replay's data are doubled."""
    overall = float(scores.information[:, -1].mean()) / data.length
    nats, stderr = map(float, mean_and_stderr(unsettled, np.arange(len(unsettled))))
    # Words of a small vocabulary gain less than this share, and are then right to within their error.
    if nats <= max(2 * POLICY.material * overall, POLICY.sigmas * stderr, POLICY.negligible):
        return scores
    bits = nats * BITS_PER_NAT / (data.dt or 1.0)
    cause = (
        "The stimulus is more intricate than this recording can teach, as noiseless chaos is: it is still being "
        f"learned, so that twice the data would take about {data.shown_unit.rate_text(bits, 2)} off the rate"
    )
    remedy = f"record more, or declare its law ({Option('input', ...)})"
    return replace(
        scores, findings=[Finding("intricate_stimulus", cause, remedy, {"bits": bits}), *scores.findings]
    )


def is_law_in_charge(shares: Floats) -> bool:
    return bool(shares[0] > 0.5)


def with_misfit_noted(data: Dataset, scores: Scores, start: int, misfit: float, is_fitted: bool) -> Scores:
    """Add a warning if the law's own test has found a `misfit`, in nats a step, that could matter to the rate."""
    to_rate = BITS_PER_NAT / (data.dt or 1.0)
    rates = secant_rates(scores.information, scores.durations, start, data.dt or 1.0)
    rate, stderr = map(float, mean_and_stderr(rates, data.groups))
    size = max(abs(rate), scores.information[:, -1].mean() * to_rate / data.length)
    excess = float(misfit * to_rate)
    # Where nothing was found, nothing can be too high.
    if size <= 2 * stderr or excess <= max(2 * stderr, POLICY.material * size, POLICY.negligible * to_rate):
        return scores
    cause = (
        f"The stimulus does not follow the {'fitted' if is_fitted else 'declared'} input law: its innovations are not "
        f"independent noise, and a better law would gain at least {data.shown_unit.rate_text(excess)} on it. "
        "No other marginal that was tried predicts the response better, but the rate can still be too high"
    )
    remedy = (
        f"declare its law ({Option('input', ...)}), or record more"
        if is_fitted
        else f"correct the law, or use {Option('input', 'fitted')}"
    )
    return replace(
        scores,
        input_excess_bits=excess,
        bound=weakest(scores.bound, "fitted-input"),
        findings=[Finding("input_mismatch", cause, remedy, {"input_excess_bits": excess}), *scores.findings],
    )
