"""Scoring the test trials by ln Q(x|s) - ln Z(x), with no training and no tuning."""

from dataclasses import replace

import numpy as np

from mlpws.core.policy import POLICY
from mlpws.io.context import Context
from mlpws.problems.series.checks.marginal_findings import (
    is_law_in_charge,
    with_clock_error_noted,
    with_misfit_noted,
    with_mixture_noted,
    with_unsettled_noted,
)
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.fit import Fitted
from mlpws.problems.series.rate import secant_steps
from mlpws.problems.series.scores import Scores
from mlpws.problems.series.scoring.marginalisation import marginalise
from mlpws.problems.series.scoring.mixed_marginal import against_mixtures
from mlpws.settings.run import Method


def score(data: Dataset, method: Method, fitted: Fitted, context: Context) -> Scores:
    """Score each test trial against the marginal of the law, and then against the mixture of all marginals."""
    seen, law = fitted.seen, fitted.law
    scores = marginalise(seen, method, law, fitted.filters, context)
    scores, shares, lowered = against_mixtures(seen, method, fitted.mixtures, scores)
    scores = with_mixture_noted(seen, scores, shares, lowered)
    if is_law_in_charge(seen, scores, shares, lowered):
        scores = with_misfit_noted(
            seen,
            scores,
            secant_steps(seen, method.rate_start)[0],
            law.misfit,
            law.is_fitted,
            float(shares[0]),
        )
    else:
        scores = with_clock_error_noted(seen, scores, shares)
    is_law_wrong = law.misfit > POLICY.material * scores.information[:, -1].mean() / seen.length
    if unsettled := [each.unsettled(is_law_wrong) for each in fitted.mixtures if len(each.last_gains)]:
        scores = with_unsettled_noted(seen, scores, np.concatenate(unsettled))
    is_warped = fitted.learned and any(each.view.warps_stimulus for each in fitted.learned.trained)
    # A replay wins only if the stimulus is no Gaussian noise. The response alone may win against a poor channel.
    is_gaussian = scores.is_input_gaussian and shares[1] < 0.5 and not is_warped
    return replace(scores, learned=fitted.learned, is_input_gaussian=is_gaussian)
