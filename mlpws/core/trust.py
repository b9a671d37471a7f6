"""One word on whether a result can be believed, from its kind of bound and its findings."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from mlpws.core.curves import Bound
from mlpws.core.findings import Finding

Trust = Literal["yes", "with care", "no"]

_FATAL = {
    "model_failed": "the model failed",
    "deterministic_stimulus": "the stimulus is not random",
    "intricate_stimulus": "no marginal that was tried can foresee what the stimulus does",
    "driven_covariate": "the stimulus drives a covariate",
    "repeated_stimulus": "the stimulus never varies",
    "drifting_latency": "the latency drifts, and could not be followed",
}
_TOO_HIGH = "input_mismatch", "capped", "unfamiliar_trials", "upward_gap", "grouped_cells"
_NO_BOUND: dict[Bound, str] = {
    "asymptotic": "this is an estimate that errs upward, and not a lower bound",
    "none": "this is an estimate, and not a lower bound",
}


class Verdict(NamedTuple):
    trust: Trust
    reason: str


def verdict(bound: Bound, findings: Sequence[Finding], rate_bits: float | None) -> Verdict:
    codes = {each.code for each in findings if not each.is_note or each.code == "nothing_found"}
    for code, reason in _FATAL.items():
        if code in codes:
            return Verdict("no", reason)
    for each in (each for each in findings if each.code == "input_mismatch" and "share" not in each.numbers):
        # A mismatch with no figure is a stimulus that its law cannot have made.
        if each.numbers.get("input_excess_bits", float("inf")) > abs(rate_bits or 0):
            return Verdict("no", "the law of the input is wrong by enough to account for the whole result")
    if bound in _NO_BOUND:
        return Verdict("with care", _NO_BOUND[bound])
    if codes.intersection(_TOO_HIGH):
        return Verdict("with care", "it can be too high")
    if "nothing_found" in codes:
        return Verdict("with care", "nothing was found, which does not show that there is nothing")
    if codes:
        return Verdict("with care", "the information is a lower bound")
    return Verdict(
        "yes", "the information is a lower bound" + ", given the law of the input" * (bound != "strict")
    )
