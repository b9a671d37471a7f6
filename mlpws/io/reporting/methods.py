"""A result as a paragraph for the methods section of a paper."""

from collections.abc import Iterator, Mapping

from mlpws.core.curves import Bound
from mlpws.core.findings import Finding
from mlpws.core.wording import counted
from mlpws.io.reporting.quoting import is_quotable, refusal
from mlpws.io.reporting.summary import (
    averaging_text,
    duration_text,
    headline,
    is_shifted,
    quantity_text,
    rate_text,
    source_text,
    tightness_text,
    words_text,
)
from mlpws.io.results.record import Record

# The terms of a mixed marginal, in the order of their weights, by their names in a finding's numbers.
MIXTURE_TERMS = {
    "law": "the model of the stimulus",
    "replay": "a replay of the recorded stimulus",
    "response": "a model of the response alone",
}
_METHODS = {
    "mlpws": "ML-PWS (Reinhardt, Tkačik and ten Wolde, arXiv:2508.16509)",
    "pws": "path weight sampling with the exact model of the response (Reinhardt, Tkačik and ten Wolde, 2023)",
    "direct": "the direct method (Strong et al. 1998)",
}
_BOUNDS: dict[Bound, str] = {
    "strict": "The information is a lower bound on the true one, up to its standard error.",
    "fitted-input": (
        "The information is a lower bound on the true one, as far as the model of the stimulus is right."
    ),
    "asymptotic": (
        "The information is an estimate that tends to be too high, and a lower bound only with very many particles."
    ),
    "none": "The information is an estimate and no bound: it can lie above or below the true one.",
}


def methods_paragraph(result: Record) -> str:
    """Describe the data, the models and the outcome of an estimate, in the voice of its authors."""
    what = "channel capacity over the doses" if result.is_capacity else quantity_text(result)
    method = _METHODS.get(result.estimator, f"the estimator '{result.estimator}'")
    version = f"mlpws {result.version}" if result.version else "mlpws"
    sentences = [
        f"We estimated the {what} by {method}, using {version} with the random seed {result.seed}.",
        *_data(result),
        *(_dose_models(result) if result.doses else _time_course_models(result)),
        *(sentence for finding in result.findings for sentence in _retold(finding)),
        *_outcome(result),
    ]
    warnings = dict.fromkeys(each.code for each in result.findings if not each.is_note)
    if warnings:
        sentences.append(f"The run raised warnings ({', '.join(warnings)}).")
    return " ".join(sentences)


def mixture_text(weights: Mapping[str, float]) -> str:
    """List the terms of a mixed marginal that have a weight. The keys are those of `MIXTURE_TERMS`."""
    *others, last = (f"{term} ({weights[name]:.0%})" for name, term in MIXTURE_TERMS.items() if weights[name])
    return f"{', '.join(others)} and {last}" if others else last


def _data(result: Record) -> Iterator[str]:
    """Yield the sentences on what was scored, and how."""
    if result.estimator == "direct":
        yield words_text(result)
        return
    size = counted(result.length, "reading") if result.doses else duration_text(result, result.length)
    text = f"We scored {result.n_trials} {source_text(result)} {result.trial_noun} of {size}"
    if result.warmup:
        text += f", each after {duration_text(result, result.warmup)} of warm-up"
    if is_shifted(result):
        text += f", with the response shifted by {duration_text(result, result.shift)}"
    if result.folds > 1:
        text += f", in {result.folds}-fold cross-validation"
    if result.n_groups:
        text += f" that kept each of {result.n_groups} groups of cells together"
    yield f"{text}."
    if result.model:
        yield "No model was fitted or chosen on the data that it scored."


def _dose_models(result: Record) -> Iterator[str]:
    stimulus = f"The stimulus ({', '.join(result.doses or ())}) was one of {result.input_law}"
    yield f"{stimulus} on other cells than were scored." if result.is_capacity else f"{stimulus}."
    yield (
        "The dose was predicted from the principal components of each cell's time course, by the models that found "
        f"most information in other cells ({result.model})."
    )
    yield "The average over the doses was computed exactly."


def _time_course_models(result: Record) -> Iterator[str]:
    """Yield the sentences on the model of the response, that of the stimulus, and the average over stimuli."""
    if result.model_summary:
        yield f"The model of the response was {result.model_summary[0].lower()}{result.model_summary[1:]}"
    elif result.model:
        yield f"The model of the response was: {result.model}."
    if result.power < 1:
        yield tempering_text(result)
    if result.input_law:
        yield f"The model of the stimulus was {result.input_law}."
        if "AR(" in result.input_law:  # as results of release 0.4 name it
            yield "AR(p) is an autoregressive process of order p."
    if result.particles is not None:
        text = averaging_text(result)
        if result.particles and result.bound in ("strict", "fitted-input"):
            text += ", one of which was held to the true stimulus"
        yield f"{text}."


def tempering_text(result: Record) -> str:
    """Say in a sentence that the channel was raised to a power below 1."""
    power = f"{result.power:g} or more" if result.folds > 1 else f"{result.power:g}"
    return f"As the model was overconfident, its probabilities were raised to a power of {power}."


def _retold(finding: Finding) -> Iterator[str]:
    """Retell a finding that is part of the method. Most are not, and give no sentence."""
    numbers = finding.numbers
    match finding.code:
        case "mixed_marginal":
            yield (
                "That average was mixed with other predictions of the response, with weights fitted to validation "
                f"data: {mixture_text(numbers)}."
            )
        case "clock":
            yield (
                "Fixed functions of time, such as trends and steady cycles, were found in each signal alone, and what "
                "they explain was not counted."
            )
        case "cells_with_gaps":
            yield f"{numbers.get('share', 0):.0%} of the cells had gaps, and were scored as they were recorded."
            if "as_recorded_bits" in numbers:  # only in results that release 0.4 stored
                yield (
                    "What the gaps cost was measured by hiding the same readings in whole cells of the same dose, and "
                    "added back, which assumes that readings are lost at random."
                )


def _outcome(result: Record) -> Iterator[str]:
    """Yield the sentences on the result, and on the sense in which it is a bound."""
    if not is_quotable(result):
        yield f"The analysis gave {refusal(result)}."
        return
    yield f"The result is {headline(result)} (mean ± standard error over {_independent_units(result)})."
    if result.is_frozen:
        yield "The stimulus was frozen noise, and the result is that for fresh noise of the same kind."
    yield _BOUNDS[result.bound]
    if result.rate_bits_upper is not None:
        rate = rate_text(result.rate_bits_upper, result.rate_bits_upper_stderr or 0, result.shown_unit)
        yield "It is that of the whole time courses, given the model's state at the start of a trial."
        yield f"The same calculation also gave an upper bound, with a rate of {rate}."
    if result.has_lasting_rate:
        yield "The rate is the slope of that information against time, and so an estimate."
    if result.share is not None:
        yield tightness_text(result)
        yield "That is an estimate, from what the other repeats added to the model's prediction of each one."


def _independent_units(result: Record) -> str:
    """Name what the standard error is taken over."""
    if result.n_groups:
        return "the groups"
    return "independent stretches" if result.warmup else f"the {result.trial_noun}"
