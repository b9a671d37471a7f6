"""A result as a paragraph for the methods section of a paper."""

from mlpws.core.curves import Bound
from mlpws.core.findings import Finding
from mlpws.core.mixture import TERMS, mixture_text
from mlpws.io.reporting.quoting import is_quotable, refusal
from mlpws.io.reporting.summary import (
    duration_text,
    headline,
    is_of_frozen_noise,
    is_shifted,
    marginal_text,
    quantity_text,
    rate_text,
)
from mlpws.io.results.record import Record

_METHODS = {
    "mlpws": "ML-PWS (Reinhardt, Tkačik and ten Wolde, arXiv:2508.16509)",
    "pws": "path weight sampling with the exact channel (Reinhardt, Tkačik and ten Wolde, 2023)",
}
_BOUNDS: dict[Bound, str] = {
    "strict": "The information is a lower bound on the true one, up to its standard error.",
    "fitted-input": "The information is a lower bound on the true one, as far as that law is right.",
    "asymptotic": "The information is an estimate that errs upward, and a lower bound only with very many particles.",
    "none": "The information is an estimate and no bound: it can lie above or below the true one.",
}


def methods_paragraph(result: Record) -> str:
    what = "channel capacity over the doses" if result.is_capacity else quantity_text(result)
    method = _METHODS.get(result.estimator, f"the estimator '{result.estimator}'")
    version = f"mlpws {result.version}" if result.version else "mlpws"
    sentences = [
        f"We estimated the {what} by {method}, with {version} and the seed {result.seed}.",
        _data(result),
        *(_of_doses(result) if result.doses else _of_time_courses(result)),
        *_outcome(result),
    ]
    if codes := list(dict.fromkeys(each.code for each in result.findings if not each.is_note)):
        sentences.append(f"The run raised warnings ({', '.join(codes)}).")
    return " ".join(filter(None, sentences))


def _outcome(result: Record) -> list[str]:
    if not is_quotable(result):
        return [f"The analysis gave {refusal(result)}."]
    sentences = [f"The result is {headline(result)} (mean ± standard error over {_units(result)})."]
    if is_of_frozen_noise(result):
        sentences.append("The stimulus was frozen noise, and the result is that for fresh noise of its law.")
    sentences += [_BOUNDS[result.bound], _upper_bound(result)]
    if result.has_lasting_rate:
        sentences.append("The rate is the slope of that information against time, and so an estimate.")
    return sentences


def _upper_bound(result: Record) -> str:
    if result.rate_bits_upper is None:
        return ""
    rate = rate_text(result.rate_bits_upper, result.rate_bits_upper_stderr or 0, result.shown_unit)
    return (
        "It is that of the whole paths, given the network's state at the start of a trial. Exchanging the plain and "
        f"the pinned filters gave an upper bound, with a rate of {rate}."
    )


def _data(result: Record) -> str:
    source = "generated" if result.generative else "simulated" if result.simulated else "recorded"
    size = f"{result.length} reading(s)" if result.doses else duration_text(result, result.length)
    text = f"We scored {result.n_trials} {source} {result.trial_noun} of {size}"
    text += f", each after {duration_text(result, result.warmup)} of warm-up" * bool(result.warmup)
    text += f", with the response shifted by {duration_text(result, result.shift)}" * is_shifted(result)
    text += f", in {result.folds}-fold cross-validation" * (result.folds > 1)
    text += f" that kept each of {result.n_groups} groups of cells together" * bool(result.n_groups)
    return text + ("; no model was fitted or chosen on the data that it scored." if result.model else ".")


def _of_doses(result: Record) -> list[str]:
    gaps = next((each.numbers for each in result.findings if each.code == "cells_with_gaps"), {})
    return [
        f"The stimulus ({', '.join(result.doses or ())}) was one of {result.input_law}"
        + (" on other cells than were scored." if result.is_capacity else "."),
        f"The model of the dose, given the principal components of a time course, was chosen by the bound on other "
        f"cells ({result.model}). Its marginal was summed over the doses exactly, with no particles.",
        f"{gaps.get('share', 0):.0%} of the cells had gaps, and were scored as they were recorded."
        * bool(gaps),
        "What the gaps cost was measured by hiding the same readings in whole cells of the same dose, and added back, "
        "which assumes that readings are lost at random." * ("as_recorded_bits" in gaps),
    ]


def _of_time_courses(result: Record) -> list[str]:
    filtered = f"a particle filter with {result.particles} particles"
    pinned = ", one of them pinned to the recorded stimulus" * (result.bound in ("strict", "fitted-input"))
    way = filtered + pinned if result.particles else marginal_text(result)
    power = f", raised to a power of {result.power:g} or more" * (result.power < 1)
    return [
        f"The model of the response was: {result.model}{power}." * bool(result.model),
        f"The law of the stimulus was: {result.input_law}." * bool(result.input_law),
        f"The response's marginal over that law was computed by {way}." * (result.particles is not None),
        *(_of_marginal(each) for each in result.findings),
    ]


def _of_marginal(finding: Finding) -> str:
    """A sentence for a finding that changes what the response is compared with, or else nothing."""
    if finding.code == "mixed_marginal":
        return (
            "That marginal was one term of a mixture, whose weights were fitted to validation data: "
            f"{mixture_text([finding.numbers[name] for name in TERMS])}."
        )
    if finding.code == "clock":
        return (
            "Fixed functions of time were found in each signal alone, and what they explain was not counted."
        )
    return ""


def _units(result: Record) -> str:
    return (
        "the groups"
        if result.n_groups
        else "independent stretches"
        if result.warmup
        else f"the {result.trial_noun}"
    )
