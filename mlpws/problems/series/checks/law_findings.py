"""What to say of a stimulus that its law cannot have made, that follows the response, or that never varies."""

import math
from collections.abc import Sequence

from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.wording import counted
from mlpws.models.laws.protocol import InputProcess
from mlpws.models.laws.table import PathTable
from mlpws.problems.series.dataset import Dataset


def law_name(is_fitted: bool) -> str:
    """Name the law of the stimulus, for a reader who does not know that word."""
    return "the model that was fitted to it" if is_fitted else "the model that you declared for it"


def law_remedy(is_fitted: bool) -> str:
    """Say what to do about a law that is wrong."""
    if is_fitted:
        return f"if you know how the stimulus was generated, declare that with {Option('input', ...)}"
    return f"correct that model, or use {Option('input', 'fitted')} to learn one from the recording"


def impossible_finding(is_fitted: bool) -> Finding:
    """Return the warning that the law in use cannot have made the stimulus."""
    cause = (
        f"The stimulus does not follow {law_name(is_fitted)}: it takes values or steps that this model never "
        "produces. The result can be too high by any amount"
    )
    return Finding("input_mismatch", cause, law_remedy(is_fitted))


def replaced_law_finding(data: Dataset, bits: float) -> Finding:
    """Return the warning that a fitted law took the place of the declared one.

    `bits` is what the fitted law gains, in the unit of the rate. It is infinite if the declared one is impossible.
    """
    if math.isfinite(bits):
        evidence = (
            f"one that was fitted to the recording predicts it better by {data.shown_unit.rate_text(bits)}"
        )
        numbers = {"input_excess_bits": bits}
    else:
        evidence = "it takes values or steps that this model never produces"
        numbers = {}
    cause = (
        f"The stimulus does not follow {law_name(is_fitted=False)}: {evidence}. "
        "A fitted model was used in its place"
    )
    remedy = f"correct your model, or use {Option('input', 'fitted')}"
    if data.quantity == "transfer_entropy":
        remedy += f". If the target answers within one step, use {Option('quantity', 'directed_information')}"
    return Finding("law_replaced", cause, remedy, numbers)


def feedback_findings(share: float, shift: int, is_fitted: bool) -> list[Finding]:
    """Warn if the response leads the stimulus, or explains a `share` of its next value, in a mutual information."""
    if not share and shift >= 0:
        return []
    if shift < 0:
        seen = f"The response seems to lead the stimulus by {counted(-shift, 'step')}"
    else:
        seen = f"Past responses predict the next stimulus ({_explained(share)})"
    cause = f"{seen}. This happens with offset clocks, with filtered or block-averaged signals, and with feedback. "
    remedy = f"for the flow in one direction, use {Option('quantity', 'transfer_entropy')}"
    if is_fitted:
        cause += (
            "The result is still a lower bound on the information that the two share, whichever way it flowed"
        )
    else:
        cause += (
            "With feedback, the model that you declared for the stimulus is wrong, and the result is no bound"
        )
        remedy = f"use {Option('input', 'fitted')}, or {remedy}"
    return [Finding("feedback", cause, remedy, {"share": share, "shift": shift})]


def missed_feedback_findings(share: float, is_fitted: bool) -> list[Finding]:
    """Warn if past responses explain a `share` of the next stimulus, though its law should allow for them."""
    if not share:
        return []
    cause = (
        f"Past responses predict the next stimulus ({_explained(share)}) beyond {law_name(is_fitted)}, "
        "so the result can be too high"
    )
    if is_fitted:
        remedy = f"declare how the stimulus depends on the response with {Option('input', ...)}, or use fewer features"
    else:
        remedy = f"use {Option('input', 'fitted')}"
    return [Finding("input_mismatch", cause, remedy, {"share": share})]


def _explained(share: float) -> str:
    return f"they explain {share:.1%} of its otherwise unpredictable variance"


def same_stimulus_findings(processes: Sequence[InputProcess]) -> list[Finding]:
    """Warn if the law of every fold is a table with a single path."""
    if not all(isinstance(each, PathTable) and len(each.paths) == 1 for each in processes):
        return []
    cause = "The same stimulus is repeated in every trial, so nothing varies and nothing can be conveyed"
    return [Finding("repeated_stimulus", cause, "add trials with other stimuli")]
