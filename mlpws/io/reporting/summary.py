"""A result in words."""

import math

from mlpws.analysis.curves import BITS_PER_NAT, Bound
from mlpws.analysis.record import Record
from mlpws.analysis.trust import verdict
from mlpws.findings import Finding
from mlpws.settings.quantities import LEAST_SHIFTS

Rows = list[tuple[str, str]]
BOUND_MEANINGS: dict[Bound, str] = {
    "strict": "a lower bound on the true information, up to its standard error",
    "asymptotic": "an estimate that errs upward, and becomes a lower bound only with very many particles",
    "fitted-input": "a lower bound only as far as the assumed law of the input is the true one",
    "none": "an estimate, which can lie above or below the true information",
}


def with_error(value: float, stderr: float) -> str:
    """Rounded to two digits of the error."""
    digits = min(max(1 - math.floor(math.log10(stderr)), 0), 8) if stderr > 0 else 4
    return f"{value:.{digits}f} ± {stderr:.{digits}f}"


def p_text(p_value: float) -> str:
    """Far out in the tail, a t-test's figure means little."""
    return "p < 1e-06" if p_value < 1e-6 else f"p = {p_value:.2g}"


def summary_rows(result: Record) -> Rows:
    """The number to quote and whether to trust it come first."""
    bits = with_error(result.mi * BITS_PER_NAT, result.mi_stderr * BITS_PER_NAT)
    is_bound = result.bound in ("strict", "fitted-input")
    rows = [
        ("Quote", _headline(result) + (f" of {_quantity(result)}" if _is_conditioned(result) else "")),
        ("Trust", _trust(result)),
        (
            "Information",
            f"{with_error(result.mi, result.mi_stderr)} nats ({bits} bits) in {_duration(result, result.length)}"
            + (", a lower bound" if is_bound else ", an estimate"),
        ),
    ]
    unit = f"bit/{result.time_unit}"
    if result.rate_bits is not None and result.rate_bits_stderr is not None:
        rate = f"{with_error(result.rate_bits, result.rate_bits_stderr)} {unit}"
        rate += " (an estimate: the slope of that information against time)"
        rows.append(
            ("Rate", rate + (f"; {result.bits_per_spike:.3g} bits a spike" if result.bits_per_spike else ""))
        )
    if result.p_value is not None:
        rows.append(
            ("Test", f"{p_text(result.p_value)} against no information, by a t-test over the test data")
        )
    if result.linear_rate_bits is not None:
        way = "the coherence: an estimate, which can be too high unless the stimulus is Gaussian noise"
        way = (
            "linear regressions (Granger): right only for a linear Gaussian system"
            if _is_conditioned(result)
            else way
        )
        rows.append(("Baseline", f"{result.linear_rate_bits:.3g} {unit} from {way}"))
    rows += [("Bound", f"{result.bound}: {BOUND_MEANINGS[result.bound]}"), *_choices(result)]
    curve = result.curve
    if curve.slope is not None and curve.slope_stderr is not None and curve.fit_p_value is not None:
        slope = with_error(curve.slope[-1], curve.slope_stderr[-1])
        rows.append(("Fit in 1/M", f"slope {slope} nats, goodness of fit p = {curve.fit_p_value[-1]:.2g}"))
    if result.estimator == "mlpws" and not result.generative and result.bound != "none":
        rows.append(("Methods", _methods(result)))
    rows += finding_rows([finding for finding in result.findings if finding.is_note])
    return rows + [("Warning", warning) for warning in result.warnings]


def _is_conditioned(result: Record) -> bool:
    return result.quantity != "mutual_information" or bool(result.covariates)


def _quantity(result: Record) -> str:
    return result.quantity.replace("_", " ") + f" given {result.covariates} covariate(s)" * bool(
        result.covariates
    )


def _headline(result: Record) -> str:
    """The total, where trials have no lasting rate."""
    is_curved = not result.warmup and any(finding.code == "curved" for finding in result.findings)
    if result.rate_bits is None or result.rate_bits_stderr is None or is_curved:
        bits = with_error(result.mi * BITS_PER_NAT, result.mi_stderr * BITS_PER_NAT)
        return f"{bits} bits in {_duration(result, result.length)}"
    return f"{with_error(result.rate_bits, result.rate_bits_stderr)} bit/{result.time_unit}"


def _trust(result: Record) -> str:
    return ": ".join(verdict(result.bound, result.findings, result.rate_bits)) + "; see the warnings" * bool(
        result.warnings
    )


def _choices(result: Record) -> Rows:
    source = "simulated" if result.simulated else "recorded"
    scored = f"{result.n_trials} {source} trials"
    if result.warmup:
        scored = f"{result.n_trials} {source} windows, each after {result.warmup} steps of warm-up"
    scored += "; the channel itself generated them" * result.generative
    scored += f", cross-fitted in {result.folds} folds" * (result.folds > 1)
    scored += " (the rest were left unscored, to train on)" * (
        result.folds == 1 and not (result.simulated or result.generative)
    )
    scored += f", {result.particles} particles" if result.particles else ""
    if result.particles == 0:
        way = "a sum over all paths" if result.scheme == {"exact": "table"} else "a Kalman filter"
        scored += f", marginalised exactly by {way}"
    elif result.mi_plain is not None and result.gap_stderr is not None:
        scored += f"; plain minus pinned: {with_error(result.mi_plain - result.mi, result.gap_stderr)} nats"
    rows = [("Scored", scored)]
    if _is_shifted(result):
        verb = "follows" if result.shift > 0 else "leads"
        rows.append(("Shift", f"the response {verb} the stimulus by {_duration(result, abs(result.shift))}"))
    if result.input_law:
        entropy, unit = result.input_entropy_bits, f"bit/{result.time_unit}"
        text = result.input_law + ("" if entropy is None else f"; entropy rate {entropy:.3g} {unit}")
        excess = f"; a better law gains {result.input_excess_bits:.3g} {unit}"
        rows.append(("Input", text + excess * bool(result.input_excess_bits)))
    if result.model:
        rows.append(
            (
                "Model",
                result.model
                + f"; raised to a power of {result.power:g} or more, so not checked against the response alone"
                * (result.power < 1),
            )
        )
    return rows


def _methods(result: Record) -> str:
    law = "a fitted" if (result.input_law or "").startswith("fitted") else "the declared"
    scored = f"in {result.folds}-fold cross-validation" if result.folds > 1 else "on held-out data"
    shifted = f", with the response shifted by {_duration(result, result.shift)}" * _is_shifted(result)
    return (
        f"We estimated the {_quantity(result)} by ML-PWS (Reinhardt, Tkačik and ten Wolde) with mlpws, {scored}, from "
        f"{result.n_trials} {'windows' if result.warmup else 'trials'} of {_duration(result, result.length)} and "
        f"{law} law of the stimulus{shifted}, as {_headline(result)} (mean ± standard error)."
    )


def _is_shifted(result: Record) -> bool:
    """By more than the quantity's own definition asks."""
    return result.shift not in (0, LEAST_SHIFTS[result.quantity])


def _duration(result: Record, steps: int) -> str:
    seconds = steps * result.curve.step_time
    return f"{steps} step{'s' * (abs(steps) != 1)}" + f" ({seconds:g} s)" * (result.time_unit == "s")


def finding_rows(findings: list[Finding]) -> Rows:
    return [("Note" if finding.is_note else "Warning", str(finding)) for finding in findings]


def format_rows(title: str, rows: Rows) -> str:
    return "\n".join([title, *(f"  {name:<12} {text}" for name, text in rows)])
