"""The lower bound of a learned channel, for a model whose hidden variables are too many for the exact filter.

Samples tell no more than whole paths, so what a channel learns from them is a lower bound too. It loses whatever the
channel misses, but its filter has only the stimulus to draw.
"""

import math
from dataclasses import replace

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.core.curves import weakest
from mlpws.core.findings import Finding
from mlpws.core.policy import POLICY
from mlpws.core.trials import Trials
from mlpws.io.context import Context
from mlpws.problems.mechanisms.fit import Fitted
from mlpws.problems.mechanisms.score import at_durations
from mlpws.problems.series import fit, score
from mlpws.problems.series.rate import secant_steps
from mlpws.problems.series.scores import Scores
from mlpws.runtime import seeds
from mlpws.settings.estimators import MlPws
from mlpws.settings.run import Method
from mlpws.training.fitting import train

# The gap, as a share of the information, from which a channel is worth learning. The exact lower bound loses half the
# gap, and a channel seldom loses under 15%: on an oscillating MAPK cascade it lost about half.
_WORTH_LEARNING = 0.3
_JUDGING_TRIALS = 24  # of the validation trials, on which the two lower bounds are compared


def is_worth_learning(fitted: Fitted, method: Method) -> bool:
    """Whether the default filter's bounds will lie far apart, and the law of the sampled stimulus is known."""
    return fitted.foreseen_gap > _WORTH_LEARNING and method.smc.is_default and fitted.data.drawn_from_input


def with_learned_bound(scores: Scores, fitted: Fitted, method: Method, context: Context) -> Scores:
    """Return the scores with a learned channel's in place of the lower ones, if those are higher on validation trials.

    The exact bounds are given the first state, and the learned one is not. So it only takes over after the onset of a
    trial, by when that state is forgotten.
    """
    data, sandwich = fitted.data, fitted.sandwich
    (split,) = data.folds
    judging = data.validation_paths.first(_JUDGING_TRIALS)
    count = len(judging)
    both = Trials.joined([split.validation[:count], split.test])
    sampled = data.with_folds([replace(split, test=replace(both, groups=np.arange(len(both))))])
    learning, apart = method.changed(estimator=MlPws()), context.apart("learned channel")
    prepared = fit.prepare(sampled, learning, apart)
    train(prepared.untrained, apart)
    learned = score.score(sampled, learning, fit.fit(sampled, learning, prepared, apart), apart)
    start, exact = secant_steps(data, method.rate_start)[0], at_durations(scores, learned.durations)

    def after_onset(information: Floats, durations: Integers) -> Floats:
        """Return what is gained from the onset to each of the exact scores' durations; nothing before it."""
        columns = np.searchsorted(np.r_[0, durations], np.r_[start, exact.durations.clip(min=start)])
        found = np.pad(information, ((0, 0), (1, 0)))[:, columns]
        return np.asarray(found[:, 1:] - found[:, :1])

    gains = after_onset(learned.information, learned.durations)
    traces = sandwich.run(judging, seeds.stream_key(method.seed, "judging"), checkpoints=context.checkpoints)
    leads = gains[:count, -1] - after_onset(sandwich.bounds(traces)[0], sandwich.steps)[:, -1]
    if leads.mean() <= POLICY.tie * leads.std(ddof=1) / math.sqrt(count):
        return scores
    onset = exact.information - after_onset(exact.information, exact.durations)
    cause = (
        "After the onset of a trial, the lower bound is that of a channel learned from the samples, which on "
        f"validation trials lay {leads.mean():.2g} nats above the exact filter's"
    )
    return replace(
        exact,
        information=onset + gains[count:],
        bound=weakest(scores.bound, learned.bound),
        findings=[*scores.findings, Finding("learned_bound", cause, is_note=True)],
    )
