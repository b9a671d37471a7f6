"""What to say of the marginal: what took over from the law, or by how much the law that remains may be wrong."""

from dataclasses import replace

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.curves import BITS_PER_NAT, weakest
from mlpws.core.findings import Finding
from mlpws.core.means import mean_and_stderr
from mlpws.core.policy import POLICY
from mlpws.io.reporting.methods import MIXTURE_TERMS, mixture_text
from mlpws.problems.series.checks.law_findings import law_name, law_remedy
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.rate import secant_rates
from mlpws.problems.series.scores import Scores


def with_mixture_noted(data: Dataset, scores: Scores, shares: Floats, lowered: Floats) -> Scores:
    """Add a note if the mixture of marginals has clearly lowered the scores.

    `shares` are the weights of its terms. `lowered` is what it took off, in nats, as `[trial, duration]`.
    """
    if not _has_clearly_lowered(data, scores, lowered):
        return scores
    bits = float(lowered[:, -1].mean()) * BITS_PER_NAT / (data.length * (data.dt or 1.0))
    weights = dict(zip(MIXTURE_TERMS, shares.tolist(), strict=True))
    cause = (
        f"The model of the stimulus alone would have given {data.shown_unit.rate_text(bits)} more, for parts of the "
        "response that could be foreseen anyway. That was not counted: the response was compared with a mixture of "
        f"the predictions of {mixture_text(weights)}"
    )
    note = Finding("mixed_marginal", cause, numbers={"bits": bits, **weights}, is_note=True)
    return replace(
        scores,
        bound=weakest(scores.bound, "fitted-input"),
        findings=[*scores.findings, note],
        # More particles for the law's filter would not help, once other marginals have taken over from it.
        particle_findings=scores.particle_findings if is_law_in_charge(data, scores, shares, lowered) else (),
    )


def with_unsettled_noted(data: Dataset, scores: Scores, unsettled: Floats) -> Scores:
    """Add a warning if the score is still falling, by `unsettled` nats a step when the replay's data are doubled."""
    overall = float(scores.information[:, -1].mean()) / data.length
    nats, stderr = map(float, mean_and_stderr(unsettled, np.arange(len(unsettled))))
    # Words of a small vocabulary gain less than this share, and are then right to within their error.
    if nats <= max(2 * POLICY.material * overall, POLICY.sigmas * stderr, POLICY.negligible):
        return scores
    bits = nats * BITS_PER_NAT / (data.dt or 1.0)
    cause = (
        "The stimulus has patterns that this recording is too short to teach, as noiseless chaos has. What was not "
        f"learned passes for information: twice the data would take about {data.shown_unit.rate_text(bits, 2)} off "
        "the rate"
    )
    remedy = f"record more, or {law_remedy(is_fitted=True)}"
    return replace(
        scores, findings=[Finding("intricate_stimulus", cause, remedy, {"bits": bits}), *scores.findings]
    )


def with_clock_error_noted(data: Dataset, scores: Scores, shares: Floats) -> Scores:
    """Add a warning if the replay has most of the weight, and both signals have a clock.

    A law of noise hardly feels the error of a fitted clock. A replay does, since it tells patterns apart by their exact
    values. It mends most of that error, but what is left still matters where the stimulus changes by jumps.
    """
    if shares[1] <= 0.5 or not all(data.folds[0].timing.clock):
        return scores
    cause = (
        "The stimulus has patterns of its own on top of a trend or a cycle, which could not be fitted exactly. What is "
        "left of that passes for information, so the rate can be too high: in simulations by 1% on average, and "
        "rarely by a tenth or more"
    )
    remedy = "record more, or take the trend or the cycle out of both signals if you know it exactly"
    return replace(scores, findings=[*scores.findings, Finding("uncertain_clock", cause, remedy)])


def is_law_in_charge(data: Dataset, scores: Scores, shares: Floats, lowered: Floats) -> bool:
    """Whether the result still rests on the law: it has most of the weight, or the other marginals change nothing."""
    return bool(shares[0] > 0.5) or not _has_clearly_lowered(data, scores, lowered)


def _has_clearly_lowered(data: Dataset, scores: Scores, lowered: Floats) -> bool:
    nats, stderr = map(float, mean_and_stderr(lowered[:, -1], data.groups))
    return bool(nats > max(POLICY.sigmas * stderr, POLICY.negligible * abs(scores.information[:, -1].mean())))


def with_misfit_noted(
    data: Dataset, scores: Scores, start: int, misfit: float, is_fitted: bool, law_weight: float
) -> Scores:
    """Add a warning if the law's own test has found a `misfit`, in nats a step, that could matter to the rate.

    That rate is the slope from the step `start` on. `law_weight` is the law's share in the mixture of marginals.
    """
    to_rate = BITS_PER_NAT / (data.dt or 1.0)
    rates = secant_rates(scores.information, scores.durations, start, data.dt or 1.0)
    rate, stderr = map(float, mean_and_stderr(rates, data.groups))
    size = max(rate, scores.information[:, -1].mean() * to_rate / data.length)
    excess = float(misfit * to_rate)
    # Where nothing was found, nothing can be too high.
    if size <= 2 * stderr or excess <= max(2 * stderr, POLICY.material * size, POLICY.negligible * to_rate):
        return scores
    cause = (
        f"The stimulus does not follow {law_name(is_fitted)}: a better model would gain at least "
        f"{data.shown_unit.rate_text(excess)} on it. Nothing else that was tried foresees more of the response, "
        "but the rate can still be too high"
    )
    remedy = f"record more, or {law_remedy(is_fitted)}" if is_fitted else law_remedy(is_fitted)
    numbers = {"input_excess_bits": excess, "law_weight": law_weight}
    return replace(
        scores,
        input_excess_bits=excess,
        bound=weakest(scores.bound, "fitted-input"),
        findings=[Finding("input_mismatch", cause, remedy, numbers), *scores.findings],
    )
