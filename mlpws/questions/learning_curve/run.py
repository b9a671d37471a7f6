"""Estimating again with less and less training data. Every size is scored on the same test trials."""

import numpy as np

from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.io.context import Context
from mlpws.io.reporting.quoting import is_quotable
from mlpws.problems.problem import Problem
from mlpws.questions.compare.difference import difference
from mlpws.questions.learning_curve.result import LearningCurve
from mlpws.runtime.progress import progress_bar
from mlpws.settings.run import JobSettings
from mlpws.settings.tasks.estimating import LearningCurveTask


def run(problem: Problem, settings: JobSettings, task: LearningCurveTask, context: Context) -> LearningCurve:
    """Estimate at each share of the training data, and measure what the last doubling gained."""
    whole_size = problem.training_size
    # Small shares of a short recording are all raised to the least that a fit needs, and so are estimated only once.
    thinned = [problem.thinned(share, settings.seed) for share in task.shares]
    smaller = {each.training_size: each for each in thinned if each.training_size < whole_size}
    if not smaller:
        raise MlpwsError(
            f"These data are too few to learn from less; record more, or lower {Option('task.shares')}."
        )
    whole = problem.thinned(1, settings.seed).estimate(settings, context)
    estimates = {}
    with progress_bar("Less data" if context.progress else None, len(smaller), "size") as bar:
        for size in sorted(smaller):
            own_context = context.quiet().unobserved().apart(f"size{size}")
            estimates[size] = smaller[size].estimate(settings, own_context)
            bar.update()

    as_rate = whole.has_lasting_rate
    about_half = min(estimates, key=lambda size: abs(np.log(2 * size / whole_size)))
    doublings = np.log2(whole_size / about_half)
    gain = None
    if is_quotable(whole) and is_quotable(estimates[about_half]):
        gain = difference(
            whole, estimates[about_half], as_rate, is_paired=True, is_in_time_order=problem.is_in_time_order
        )
    return LearningCurve(
        estimates=estimates | {whole_size: whole},
        size_unit=problem.size_unit,
        is_rate=as_rate,
        gain_bits=float(gain.bits / doublings) if gain else None,
        gain_bits_stderr=float(gain.stderr / doublings) if gain else None,
        val_loss=whole.val_loss,
    )
