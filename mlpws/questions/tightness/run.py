"""Estimating the bound, and beside it the full rate and the direct method's figure."""

from collections.abc import Sequence
from dataclasses import replace

from mlpws.core.curves import BITS_PER_NAT
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.io.context import Context
from mlpws.io.reporting.quoting import is_quotable, quotable_bits
from mlpws.io.results.estimate import Estimate
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.estimate import estimate
from mlpws.problems.series.other_estimators.direct import direct_rate
from mlpws.problems.series.repeats.full_rate import FullRate, as_scored, full_rate
from mlpws.problems.series.repeats.gathering import Repeats, repeats_in, require_all_repeated
from mlpws.questions.tightness.jitter import are_spike_counts, jittered, require_jitter
from mlpws.questions.tightness.points import Gain, Precision
from mlpws.questions.tightness.result import Tightness
from mlpws.runtime import seeds
from mlpws.runtime.progress import progress_bar
from mlpws.settings.run import JobSettings
from mlpws.settings.tasks.tightness import TightnessTask

_WIDTHS = 2, 4, 8, 16  # steps of the coarser bins in which the direct method always counts spikes


def run(data: Dataset, settings: JobSettings, task: TightnessTask, context: Context) -> Tightness:
    """Estimate the bound and the full rate, and both again for each of the task's precisions."""
    # Mistakes are answered before any time goes into the estimate.
    require_all_repeated(data)
    repeats = repeats_in(data)
    jitters = sorted(set(task.precisions) - {1})
    if jitters:
        require_jitter(data, jitters[-1])
        if settings.has_trained_model:
            raise MlpwsError(
                f"A model that is trained already cannot serve {Option('task.precisions')}, which trains."
            )

    widths = sorted({1, *_WIDTHS, *jitters}) if are_spike_counts(repeats.x) else [1]
    precisions, direct_findings = _by_direct_method(repeats, widths, data.dt or 1.0)
    bound = estimate(data, settings, context)
    data = as_scored(data, bound)
    full = full_rate(bound, data, repeats_in(data), settings.seed)
    precisions[1] = _with_rates(precisions[1], bound, full)
    with progress_bar(
        "Jittered spikes" if context.progress and jitters else None, len(jitters), "jitter"
    ) as bar:
        for steps in jitters:
            blurred = jittered(data, steps, seeds.generator(settings.seed, f"jitter {steps}"))
            coarse = estimate(blurred, settings, context.quiet().unobserved().apart(f"jitter{steps}"))
            coarse_full = full_rate(coarse, blurred, repeats_in(blurred), settings.seed)
            precisions[steps] = _with_rates(precisions[steps], coarse, coarse_full)
            bar.update()

    has_number = is_quotable(bound)
    return Tightness(
        estimate=bound,
        n_repeats=full.repeats,
        share=full.share if has_number else None,
        share_stderr=full.share_stderr if has_number else None,
        gains=list(map(Gain, full.counts.tolist(), full.gains.tolist(), full.gain_stderrs.tolist())),
        precisions=[each for each in precisions.values() if each != Precision(each.steps) or each.steps == 1],
        findings=[*bound.findings, *full.findings, *direct_findings],
        val_loss=bound.val_loss,
    )


def _by_direct_method(
    repeats: Repeats, widths: Sequence[int], dt: float
) -> tuple[dict[int, Precision], list[Finding]]:
    """Return the direct method's figure for each width of the bins where it has one, and its findings at the first."""
    precisions, findings = {width: Precision(width) for width in widths}, []
    for width in widths:
        try:
            found = direct_rate(repeats, width)
        except MlpwsError:  # it does not apply, as to a continuous response, and `estimator=direct` says why
            continue
        precisions[width] = Precision(
            width,
            direct_rate_bits=found.rate * BITS_PER_NAT / dt,
            direct_rate_bits_stderr=found.stderr * BITS_PER_NAT / dt,
            is_direct_doubtful=bool(found.findings),
        )
        if width == 1:  # they say nothing against the bound or the full rate
            findings = [replace(each, is_note=True) for each in found.findings]
    return precisions, findings


def _with_rates(precision: Precision, bound: Estimate, full: FullRate) -> Precision:
    """Enter the bound and the full rate, which rests on it, unless the bound has no number to quote."""
    if not is_quotable(bound):
        return precision
    bits, stderr = quotable_bits(bound, as_rate=True)
    return precision._replace(
        rate_bits=bits, rate_bits_stderr=stderr, full_rate_bits=full.bits, full_rate_bits_stderr=full.stderr
    )
