"""A result in words."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from mlpws.analysis.curves import BITS_PER_NAT, Bound
from mlpws.findings import Finding

if TYPE_CHECKING:
    from mlpws.results.estimate import Result

Rows = list[tuple[str, str]]
BOUND_MEANINGS: dict[Bound, str] = {
    "strict": "a lower bound on the true information, up to its standard error",
    "asymptotic": "a lower bound only in the limit of many particles; it can lie above the truth",
    "fitted-input": "a lower bound only as far as the assumed law of the input is the true one",
    "none": "an estimate, which can lie above or below the true information",
}


def with_error(value: float, stderr: float) -> str:
    """Rounded to two digits of the error."""
    digits = min(max(1 - math.floor(math.log10(stderr)), 0), 8) if stderr > 0 else 4
    return f"{value:.{digits}f} ± {stderr:.{digits}f}"


def summary_rows(result: Result) -> Rows:
    duration = f"{result.length} steps" + (
        f" ({result.curve.time[-1]:g} s)" if result.time_unit == "s" else ""
    )
    bits = with_error(result.mi * BITS_PER_NAT, result.mi_stderr * BITS_PER_NAT)
    rows = [("Information", f"{with_error(result.mi, result.mi_stderr)} nats ({bits} bits) in {duration}")]
    if result.rate_bits is not None and result.rate_bits_stderr is not None:
        rate = with_error(result.rate_bits, result.rate_bits_stderr)
        rows.append(("Rate", f"{rate} bit/{result.time_unit} (a secant, so an estimate and not a bound)"))
    rows.append(("Bound", f"{result.bound}: {BOUND_MEANINGS[result.bound]}"))
    scored = f"{result.n_trials} {'simulated' if result.simulated else 'recorded'} trials"
    if result.generative:
        scored += " that the channel itself generated"
    if result.folds > 1:
        scored += f", cross-fitted in {result.folds} folds"
    if result.particles:
        scored += f", {result.particles} particles"
    if result.particles == 0:
        scored += ", marginalised exactly by a Kalman filter"
    elif result.mi_plain is not None and result.gap_stderr is not None:
        scored += f"; plain minus pinned: {with_error(result.mi_plain - result.mi, result.gap_stderr)} nats"
    rows.append(("Scored", scored))
    if result.model:
        rows.append(("Model", result.model))
    curve = result.curve
    if curve.slope is not None and curve.slope_stderr is not None and curve.fit_p_value is not None:
        slope = with_error(curve.slope[-1], curve.slope_stderr[-1])
        rows.append(("Fit in 1/M", f"slope {slope} nats, goodness of fit p = {curve.fit_p_value[-1]:.2g}"))
    if result.mi < 0:
        note = (
            "True information is never negative, but a lower bound can be: the model's errors outweigh what it "
            "found, so these data show no information."
        )
        rows.append(("Note", note))
    rows += finding_rows([finding for finding in result.findings if finding.is_note])
    return rows + [("Warning", warning) for warning in result.warnings]


def finding_rows(findings: list[Finding]) -> Rows:
    return [("Note" if finding.is_note else "Warning", str(finding)) for finding in findings]


def format_rows(title: str, rows: Rows) -> str:
    return "\n".join([title, *(f"  {name:<12} {text}" for name, text in rows)])
