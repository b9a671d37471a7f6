"""One word on whether a result can be believed, from its kind of bound and its findings."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from mlpws.core.curves import Bound
from mlpws.core.findings import Finding

Trust = Literal["yes", "with care", "no"]

# The warnings that leave no number to quote, each with its reason.
_FATAL = {
    "model_failed": "the model failed",
    "deterministic_stimulus": "the stimulus is not random",
    "intricate_stimulus": "the stimulus is too intricate to be learned from this recording",
    "repeated_stimulus": "the stimulus never varies",
    "drifting_latency": "the latency drifts, and could not be followed",
    "driven_covariate": "the stimulus drives a covariate",  # only in results that earlier releases stored
}
# The warnings under which the estimate can exceed the truth.
_TOO_HIGH = "input_mismatch", "capped", "unfamiliar_trials", "upward_gap", "grouped_cells", "uncertain_clock"


class Verdict(NamedTuple):
    """Whether a result can be believed, and a clause that says why."""

    trust: Trust
    reason: str


def verdict(bound: Bound, findings: Sequence[Finding], rate_bits: float | None) -> Verdict:
    """Judge a result by the gravest thing that is known of it."""
    warnings = {each.code for each in findings if not each.is_note}
    for code, reason in _FATAL.items():
        if code in warnings:
            return Verdict("no", reason)
    if any(_could_explain_all(each, rate_bits) for each in findings):
        return Verdict("no", "the model of the stimulus is wrong by enough to account for the whole result")
    if bound == "asymptotic":
        return Verdict("with care", "this is an estimate that tends to be too high, and not a lower bound")
    if bound == "none":
        return Verdict("with care", "this is an estimate, and not a lower bound")
    if warnings.intersection(_TOO_HIGH):
        return Verdict("with care", "the result can be too high")
    if any(each.code == "nothing_found" for each in findings):
        return Verdict("with care", "no information was found, which does not show that there is none")
    if warnings:
        return Verdict("with care", "the information is a lower bound")
    if bound == "fitted-input":
        return Verdict("yes", "the information is a lower bound, if the model of the stimulus is right")
    return Verdict("yes", "the information is a lower bound")


def _could_explain_all(finding: Finding, rate_bits: float | None) -> bool:
    """Whether a finding says that the law of the stimulus is wrong by more than the whole rate."""
    # A `share` measures feedback that the law missed, which cannot be compared with a rate.
    if finding.code != "input_mismatch" or "share" in finding.numbers:
        return False
    # Other marginals, which do not rest on the law, have most of the weight and bear the result out.
    if finding.numbers.get("law_weight", 1.0) <= 0.5:
        return False
    # A mismatch with no figure is a stimulus that its law cannot have made.
    return finding.numbers.get("input_excess_bits", math.inf) > abs(rate_bits or 0)
