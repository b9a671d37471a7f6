"""The summary of a result, for a scientist who has not read the manual, and the phrases that other texts share."""

import math

from mlpws.core.curves import BITS_PER_NAT, Bound
from mlpws.core.findings import Finding
from mlpws.core.time_units import STEP, ShownUnit
from mlpws.core.wording import counted
from mlpws.io.reporting.quoting import is_quotable, refusal, trust_reason
from mlpws.io.results.record import Record
from mlpws.settings.quantities import LEAST_SHIFTS

Rows = list[tuple[str, str]]  # each line's label and text

_BOUND_MEANINGS: dict[Bound, str] = {
    "strict": "the true information is at least this large, up to the standard error.",
    "fitted-input": "the true information is at least this large, as far as the model of the stimulus is right.",
    "asymptotic": "this estimate tends to be too high, and becomes a lower bound only with very many particles.",
    "none": "this estimate can lie above or below the true information.",
}


def summary_rows(result: Record) -> Rows:
    """Put a result into words, beginning with the number to quote and whether to trust it.

    Where there is no number to quote, no figure for the information is given at all, since any would be taken for one.
    """
    if is_quotable(result):
        rows = [("Quote", _quote(result)), ("Trust", _trust(result)), *_figures(result)]
        rows += [*_procedure(result), *_extrapolation(result)]
    else:
        rows = [("Trust", _trust(result)), *_procedure(result)]
    rows += finding_rows([finding for finding in result.findings if finding.is_note])
    return rows + [("Warning", warning) for warning in result.warnings]


def finding_rows(findings: list[Finding]) -> Rows:
    return [("Note" if finding.is_note else "Warning", str(finding)) for finding in findings]


def format_rows(title: str, rows: Rows) -> str:
    """Lay a summary out as plain text."""
    return "\n".join([title, *(f"  {name:<12} {text}" for name, text in rows)])


# The lines of the summary


def _quote(result: Record) -> str:
    text = headline(result, f" of {quantity_text(result)}" if _is_conditioned(result) else "")
    if result.is_frozen:
        what = "rate" if result.has_lasting_rate else "information"
        text += f". The stimulus was frozen noise, and this is the {what} for fresh noise of the same kind."
    return text


def _trust(result: Record) -> str:
    reason = trust_reason(result) if is_quotable(result) else f"there is {refusal(result)}"
    text = f"{result.trust}: {reason}."
    if result.warnings:
        text += " Read the warnings below."
    return text


def _figures(result: Record) -> Rows:
    """List the information, its rate, its test, its baseline and its bounds."""
    rows = [("Capacity" if result.is_capacity else "Information", _information(result))]
    if result.rate_bits is not None:
        rows.append(("Rate", _rate(result)))
    if result.share is not None:
        rows.append(("Tightness", tightness_text(result)))
    if result.p_value is not None:
        rows.append(
            ("Test", f"A t-test on the test data gives {p_text(result.p_value)} against no information.")
        )
    if result.linear_rate_bits is not None:
        rows.append(("Baseline", _baseline(result, result.linear_rate_bits)))
    rows.append(("Bound", f"{result.bound}: {_BOUND_MEANINGS[result.bound]}"))
    return rows + _upper_bound(result)


def _information(result: Record) -> str:
    nats = with_error(result.mi, result.mi_stderr)
    bits = with_error(result.mi * BITS_PER_NAT, result.mi_stderr * BITS_PER_NAT)
    kind = "a lower bound" if result.bound in ("strict", "fitted-input") else "an estimate"
    return f"{nats} nats ({bits} bits) in {_extent(result)}. This is {kind}."


def _rate(result: Record) -> str:
    text = rate_text(*result.in_bits(as_rate=True), result.shown_unit)
    if result.bits_per_spike and result.bits_per_spike_stderr:
        text += f", or {with_error(result.bits_per_spike, result.bits_per_spike_stderr)} bits per spike"
    elif result.bits_per_spike:  # early releases stored no error
        text += f", or {result.bits_per_spike:.3g} bits per spike"
    return f"{text}. This is the slope of the information against time, and so an estimate."


def tightness_text(result: Record) -> str:
    """Say in a sentence which share of the full rate the bound reaches."""
    full = rate_text(result.full_rate_bits or 0, result.full_rate_bits_stderr or 0, result.shown_unit)
    repeats = f"{result.n_repeats} repeats"
    return f"The bound reaches about {result.share:.0%} of the full rate, which {repeats} put at {full}."


def words_text(result: Record) -> str:
    """Say in a sentence how the direct method came to its rate."""
    return (
        f"Words were counted in {result.n_repeats} repeats, and their entropy was extrapolated to infinitely many. The "
        f"rate was extrapolated to long words from those of {result.rate_start} and of "
        f"{duration_text(result, result.length)}."
    )


def _baseline(result: Record, rate_bits: float) -> str:
    rate = result.shown_unit.rate_text(rate_bits)
    if _is_conditioned(result):
        return (
            f"A linear analysis (Granger causality) gives {rate}. "
            "That is right only for a linear system with Gaussian noise."
        )
    return (
        f"A linear analysis (the coherence) gives {rate}. "
        "That can be too high unless the stimulus is Gaussian noise."
    )


def _upper_bound(result: Record) -> Rows:
    if result.mi_upper is None or result.rate_bits_upper is None:
        return []
    rate = rate_text(result.rate_bits_upper, result.rate_bits_upper_stderr or 0, result.shown_unit)
    nats = with_error(result.mi_upper, result.mi_upper_stderr or 0)
    text = (
        f"{rate}, and {nats} nats in a trial. "
        "Both bounds hold in continuous time, given the model's state at the start of a trial."
    )
    return [("Upper bound", text)]


def _extrapolation(result: Record) -> Rows:
    curve = result.curve
    if curve.slope is None or curve.slope_stderr is None or curve.fit_p_value is None:
        return []
    slope = with_error(curve.slope[-1], curve.slope_stderr[-1])
    text = (
        "The estimate was extrapolated in the number M of particles, along a line in 1/M with a slope of "
        f"{slope} nats (goodness of fit: p = {curve.fit_p_value[-1]:.2g})."
    )
    return [("Fit in 1/M", text)]


def _procedure(result: Record) -> Rows:
    """List what was scored, and with which models."""
    if result.estimator == "direct":
        return [("Method", words_text(result))]
    rows = [("Scored", _scored(result))]
    if result.particles is not None:
        rows.append(("Method", f"{averaging_text(result)}."))
    if result.covariates and result.shift < 0:  # a covariate may be what answers the response
        later = duration_text(result, -result.shift)
        rows.append(
            ("Shift", f"Each response was paired with the stimulus and covariates up to {later} later.")
        )
    elif is_shifted(result):
        verb = "follows" if result.shift > 0 else "leads"
        rows.append(
            ("Shift", f"The response {verb} the stimulus by {duration_text(result, abs(result.shift))}.")
        )
    if result.input_law:
        rows.append(("Input", _input(result)))
    if result.plain_model:
        rows.append(("Model", result.plain_model))
    return rows


def _scored(result: Record) -> str:
    text = f"{result.n_trials} {source_text(result)} {result.trial_noun}"
    if result.n_groups:
        text += f" in {counted(result.n_groups, 'group')}"
    text += " were scored"
    if result.folds > 1:
        text += f" by {result.folds}-fold cross-validation"
    if result.warmup:
        text += f", each after {counted(result.warmup, 'step')} of warm-up"
    text += "."
    if result.generative:
        text += " They came from the model itself."
    elif result.folds == 1 and not result.simulated:
        text += " The rest were left unscored, to train on."
    return text


def _input(result: Record) -> str:
    if result.doses:
        return f"The stimulus was one of {result.input_law}."
    unit = result.shown_unit
    text = f"The model of the stimulus was {result.input_law}."
    if result.input_entropy_bits is not None:
        text += f" Its entropy rate is {unit.rate_text(result.input_entropy_bits)}."
    return text


def _is_conditioned(result: Record) -> bool:
    """Whether the information is given something else: the response's own past, or covariates."""
    return result.quantity != "mutual_information" or bool(result.covariates)


def _extent(result: Record) -> str:
    """Say how long the trial is that the total belongs to."""
    if result.doses:
        return f"{counted(result.length, 'reading')} of a cell"
    return duration_text(result, result.length)


# Phrases


def with_error(value: float, stderr: float) -> str:
    """Write a value with its standard error, both rounded to two digits of that error."""
    digits = min(max(1 - math.floor(math.log10(float(f"{stderr:.2g}"))), 0), 8) if stderr > 0 else 4
    return f"{value:.{digits}f} ± {stderr:.{digits}f}"


def p_text(p_value: float) -> str:
    """Write a p-value, but only down to a millionth, since far out in the tail a t-test's figure means little."""
    return "p < 1e-06" if p_value < 1e-6 else f"p = {p_value:.2g}"


def headline(result: Record, of_what: str = "") -> str:
    """Write the number to quote: the rate, or the total where trials have no lasting rate. `of_what` follows it."""
    as_rate = result.has_lasting_rate
    text = amount_text(*result.in_bits(as_rate), result, as_rate) + of_what
    return text if as_rate else f"{text} in {_extent(result)}"


def bits_text(result: Record, as_rate: bool) -> str:
    """Write the rate or the total with its error and unit, or say why there is none to quote."""
    if not is_quotable(result):
        return refusal(result)
    return amount_text(*result.in_bits(as_rate), result, as_rate)


def amount_text(bits: float, stderr: float, result: Record, as_rate: bool) -> str:
    """Write a total, or else a rate that is in the stored unit of this result, as it is shown."""
    return rate_text(bits, stderr, result.shown_unit) if as_rate else f"{with_error(bits, stderr)} bits"


def rate_text(bits: float, stderr: float, unit: ShownUnit) -> str:
    """Convert a stored rate and its error to this unit of time, and name the unit."""
    return f"{with_error(bits * unit.size, stderr * unit.size)} {unit.of_rates}"


def duration_text(result: Record, steps: int) -> str:
    """Write a number of steps, with their duration if the data have a clock."""
    unit = result.shown_unit
    if unit == STEP:
        return counted(steps, "step")
    duration = steps * result.curve.step_time / unit.size
    unit_name = unit.name if round(duration, 6) == 1 else unit.plural
    return f"{counted(steps, 'step')} ({duration:g} {unit_name})"


def quantity_text(result: Record) -> str:
    """Name what was estimated, such as "transfer entropy given 2 covariates"."""
    text = result.quantity.replace("_", " ")
    if result.covariates:
        text += f" given {counted(result.covariates, 'covariate')}"
    return text


def source_text(result: Record) -> str:
    """Say in one word where the scored trials came from."""
    if result.generative:
        return "generated"
    return "simulated" if result.simulated else "recorded"


def averaging_text(result: Record) -> str:
    """Say how the marginal was found, as a sentence without its full stop."""
    if result.particles:
        way = f"estimated by a particle filter with {counted(result.particles, 'particle')}"
    elif result.scheme == {"exact": "table"}:
        way = f"computed exactly as a sum over all {'doses' if result.doses else 'time courses'}"
    else:
        way = "computed exactly by a Kalman filter"
    return f"The probability of each response was compared with its average over all stimuli, {way}"


def is_shifted(result: Record) -> bool:
    """Whether the response was shifted in time by more than the definition of the quantity asks."""
    return result.shift not in (0, LEAST_SHIFTS[result.quantity])
