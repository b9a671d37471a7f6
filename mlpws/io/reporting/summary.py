"""A result in words."""

import math

from mlpws.core.curves import BITS_PER_NAT, Bound
from mlpws.core.findings import Finding
from mlpws.core.time_units import STEP, ShownUnit
from mlpws.io.reporting.quoting import is_quotable, refusal, trust_reason
from mlpws.io.results.record import Record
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
    """Put a result into words, beginning with the number to quote and whether to trust it.

    Where there is no number to quote, no figure for the information is given at all, since any would be taken for one.
    """
    if is_quotable(result):
        rows = [("Quote", _quote(result)), ("Trust", _trust(result)), *_figures(result)]
        rows += [*_choices(result), *_extrapolation(result)]
    else:
        rows = [("Trust", _trust(result)), *_choices(result)]
    rows += finding_rows([finding for finding in result.findings if finding.is_note])
    return rows + [("Warning", warning) for warning in result.warnings]


def bits_text(result: Record, as_rate: bool) -> str:
    """Give the rate or the total with its error and unit, or say why there is none to quote."""
    if not is_quotable(result):
        return refusal(result)
    return amount_text(*result.in_bits(as_rate), result, as_rate)


def amount_text(bits: float, stderr: float, result: Record, as_rate: bool) -> str:
    """Give a total, or else a rate in the stored unit of this result, as it is shown."""
    return rate_text(bits, stderr, result.shown_unit) if as_rate else f"{with_error(bits, stderr)} bits"


def rate_text(bits: float, stderr: float, unit: ShownUnit) -> str:
    """Convert a stored rate and its error to this unit of time, and name the unit."""
    return f"{with_error(bits * unit.size, stderr * unit.size)} {unit.of_rates}"


def is_of_frozen_noise(result: Record) -> bool:
    """Whether the scored stimulus recurred. Generated trials never do, whatever the model was trained on."""
    return not result.generative and any(each.code == "frozen_stimulus" for each in result.findings)


def _quote(result: Record) -> str:
    text = headline(result)
    if _is_conditioned(result):
        text += f" of {quantity_text(result)}"
    if is_of_frozen_noise(result):
        what = "rate" if result.has_lasting_rate else "information"
        text += f"; the noise was frozen, and this is the {what} for fresh noise of that law"
    return text


def _figures(result: Record) -> Rows:
    """List the information, its rate, its test, its baseline and its bounds."""
    bits = with_error(result.mi * BITS_PER_NAT, result.mi_stderr * BITS_PER_NAT)
    is_bound = result.bound in ("strict", "fitted-input")
    rows = [
        (
            "Capacity" if result.is_capacity else "Information",
            f"{with_error(result.mi, result.mi_stderr)} nats ({bits} bits) in {_extent(result)}"
            + (", a lower bound" if is_bound else ", an estimate"),
        ),
    ]
    unit = result.shown_unit
    if result.rate_bits is not None and result.rate_bits_stderr is not None:
        rate = rate_text(result.rate_bits, result.rate_bits_stderr, unit)
        rate += " (an estimate: the slope of that information against time)"
        if result.bits_per_spike:
            stderr = result.bits_per_spike_stderr
            each = with_error(result.bits_per_spike, stderr) if stderr else f"{result.bits_per_spike:.3g}"
            rate += f"; {each} bits a spike"
        rows.append(("Rate", rate))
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
        rows.append(("Baseline", f"{unit.rate_text(result.linear_rate_bits)} from {way}"))
    return [*rows, ("Bound", f"{result.bound}: {BOUND_MEANINGS[result.bound]}"), *_upper(result)]


def _extrapolation(result: Record) -> Rows:
    curve = result.curve
    if curve.slope is None or curve.slope_stderr is None or curve.fit_p_value is None:
        return []
    slope = with_error(curve.slope[-1], curve.slope_stderr[-1])
    return [("Fit in 1/M", f"slope {slope} nats, goodness of fit p = {curve.fit_p_value[-1]:.2g}")]


def _is_conditioned(result: Record) -> bool:
    return result.quantity != "mutual_information" or bool(result.covariates)


def quantity_text(result: Record) -> str:
    return result.quantity.replace("_", " ") + f" given {result.covariates} covariate(s)" * bool(
        result.covariates
    )


def headline(result: Record) -> str:
    """The total, where trials have no lasting rate."""
    text = amount_text(*result.in_bits(result.has_lasting_rate), result, result.has_lasting_rate)
    return text if result.has_lasting_rate else f"{text} in {_extent(result)}"


def _extent(result: Record) -> str:
    if result.doses:
        return f"{result.length} reading{'s' * (result.length > 1)} of a cell"
    return duration_text(result, result.length)


def _upper(result: Record) -> Rows:
    if result.mi_upper is None or result.rate_bits_upper is None:
        return []
    rate = rate_text(result.rate_bits_upper, result.rate_bits_upper_stderr or 0, result.shown_unit)
    text = (
        f"{rate}, and {with_error(result.mi_upper, result.mi_upper_stderr or 0)} nats; "
        "both bounds hold in continuous time, given the network's state at the start of a trial"
    )
    return [("Upper bound", text)]


def _trust(result: Record) -> str:
    reason = trust_reason(result) if is_quotable(result) else f"there is {refusal(result)}"
    return f"{result.trust}: {reason}" + ("; see the warnings" if result.warnings else "")


def _choices(result: Record) -> Rows:
    source = "simulated" if result.simulated else "recorded"
    scored = f"{result.n_trials} {source} {result.trial_noun}"
    scored += f", each after {result.warmup} steps of warm-up" * bool(result.warmup)
    scored += f" in {result.n_groups} groups" * bool(result.n_groups)
    scored += "; the channel itself generated them" * result.generative
    scored += f", cross-fitted in {result.folds} folds" * (result.folds > 1)
    scored += " (the rest were left unscored, to train on)" * (
        result.folds == 1 and not (result.simulated or result.generative)
    )
    scored += f", {result.particles} particles" if result.particles else ""
    if result.particles == 0:
        scored += f", marginalised exactly by {marginal_text(result)}"
    elif result.mi_plain is not None and result.gap_stderr is not None:
        scored += f"; plain minus pinned: {with_error(result.mi_plain - result.mi, result.gap_stderr)} nats"
    rows = [("Scored", scored)]
    if is_shifted(result):
        verb = "follows" if result.shift > 0 else "leads"
        rows.append(
            ("Shift", f"the response {verb} the stimulus by {duration_text(result, abs(result.shift))}")
        )
    if result.input_law:
        entropy, unit = result.input_entropy_bits, result.shown_unit
        text = result.input_law + ("" if entropy is None else f"; entropy rate {unit.rate_text(entropy)}")
        excess = f"; a better law gains {unit.rate_text(result.input_excess_bits)}"
        rows.append(("Input", text + excess * bool(result.input_excess_bits)))
    if result.model:
        power = f"; raised to a power of {result.power:g} or more" if result.power < 1 else ""
        rows.append(("Model", result.model + power))
    return rows


def marginal_text(result: Record) -> str:
    """How an exact marginal was found."""
    if result.scheme != {"exact": "table"}:
        return "a Kalman filter"
    return f"a sum over all {'doses' if result.doses else 'paths'}"


def is_shifted(result: Record) -> bool:
    """By more than the quantity's own definition asks."""
    return result.shift not in (0, LEAST_SHIFTS[result.quantity])


def duration_text(result: Record, steps: int) -> str:
    text, unit = "1 step" if steps == 1 else f"{steps} steps", result.shown_unit
    if unit == STEP:
        return text
    duration = steps * result.curve.step_time / unit.size
    return f"{text} ({duration:g} {unit.name if round(duration, 6) == 1 else unit.plural})"


def finding_rows(findings: list[Finding]) -> Rows:
    return [("Note" if finding.is_note else "Warning", str(finding)) for finding in findings]


def format_rows(title: str, rows: Rows) -> str:
    return "\n".join([title, *(f"  {name:<12} {text}" for name, text in rows)])
