"""What to say of a stimulus that its law cannot have made, that follows the response, or that never varies."""

import math
from collections.abc import Sequence

from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.models.laws.protocol import InputProcess
from mlpws.models.laws.table import PathTable
from mlpws.problems.series.dataset import Dataset


def impossible_finding(is_fitted: bool) -> Finding:
    cause = (
        f"The stimulus does not follow the {'fitted' if is_fitted else 'declared'} input law, as it takes values "
        "or steps that this law never produces, so the estimate can be too high by any amount"
    )
    return Finding(
        "input_mismatch",
        cause,
        f"declare its law ({Option('input', ...)})" if is_fitted else f"use {Option('input', 'fitted')}",
    )


def replaced_law_finding(data: Dataset, bits: float) -> Finding:
    """`bits` is what the fitted law gains, in the unit of the rate."""
    how = "it takes values or steps that this law never produces"
    if is_measured := math.isfinite(bits):
        how = f"a fitted law predicts it better by {data.shown_unit.rate_text(bits)}"
    cause = f"The stimulus does not follow the declared input law, as {how}, so the fitted law was used in its place"
    remedy = f"correct the law, or use {Option('input', 'fitted')}"
    if data.quantity == "transfer_entropy":
        remedy += (
            f", or if the target answers within one step, use {Option('quantity', 'directed_information')}"
        )
    return Finding("law_replaced", cause, remedy, {"input_excess_bits": bits} if is_measured else {})


def feedback_findings(share: float, shift: int, is_fitted: bool) -> list[Finding]:
    if not share and shift >= 0:
        return []
    seen = (
        f"The response seems to lead the stimulus by {-shift} step(s)"
        if shift < 0
        else f"Past responses predict the next stimulus ({share:.1%} of its innovations' variance)"
    )
    cause = (
        f"{seen}, as it does with offset clocks, with filtered or block-averaged signals, and with feedback. "
    )
    if is_fitted:
        cause += "The result still bounds the information that the two share, whichever way it flowed"
    else:
        cause += "Feedback would void the declared law, so the result is no bound"
    remedy = "" if is_fitted else f"use {Option('input', 'fitted')}, or "
    remedy += f"for the flow in one direction, use {Option('quantity', 'transfer_entropy')}"
    return [Finding("feedback", cause, remedy, {"share": share, "shift": shift})]


def missed_feedback_findings(share: float, is_fitted: bool) -> list[Finding]:
    cause = (
        f"Past responses predict the next stimulus beyond what its {'fitted' if is_fitted else 'declared'} law "
        f"allows for ({share:.1%} of its innovations' variance), so the result can be too high"
    )
    remedy = (
        f"declare the controller ({Option('input', ...)}), or use fewer features"
        if is_fitted
        else f"use {Option('input', 'fitted')}"
    )
    return [Finding("input_mismatch", cause, remedy, {"share": share})] if share else []


def same_stimulus_findings(processes: Sequence[InputProcess]) -> list[Finding]:
    if not all(isinstance(each, PathTable) and len(each.paths) == 1 for each in processes):
        return []
    cause = "The same stimulus is repeated in every trial, so nothing varies and nothing can be conveyed"
    return [Finding("repeated_stimulus", cause, "add trials with other stimuli")]
