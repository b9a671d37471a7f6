"""Checks of what the directed quantities and the covariates assume about which signal may depend on which."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlpws.core.arrays import Floats, standardised
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.trials import Trials
from mlpws.models.channels.protocol import Channel
from mlpws.models.laws.noise import without_outliers
from mlpws.problems.series.checks.independence import feedback_share
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.scores import Scores


def require_strictly_causal(data: Dataset, channels: Sequence[Channel]) -> None:
    """Refuse a channel that reads the present value of the source, where a transfer entropy is asked for.

    A shift hides that value. But a channel that came ready made is not shifted, so it has to ignore the value itself.
    """
    if data.quantity != "transfer_entropy":
        return
    for split, channel in zip(data.folds, channels, strict=True):
        if split.timing.shift > 0:
            continue
        trials = split.train[:32]
        changed = np.concatenate([trials.s[:, :-1], np.roll(trials.s[:, -1:], 1, axis=0)], axis=1)
        before, after = (
            channel.log_likelihood(trials.with_covariates(s), trials.x) for s in (trials.s, changed)
        )
        if not np.allclose(before, after):
            raise MlpwsError(
                "This channel reads the present value of the source, which a transfer entropy leaves out; use "
                f"{Option('quantity', 'directed_information')}, or let {Option('estimator', 'mlpws')} train a channel."
            )


def with_covariates_checked(data: Dataset, scores: Scores) -> Scores:
    """Withdraw the bound, with a warning, if the stimulus drives a covariate.

    What the stimulus passes to a covariate can be counted as if it had reached the response.
    """
    if not data.covariates:
        return scores
    trials = Trials.joined(data.folds[0].parts)
    given, clock = np.split(trials.covariates, [data.covariates], axis=2)
    s = _values_and_sizes(trials.s)
    z = _values_and_sizes(given)
    known = np.concatenate([z, clock] if trials.echo is None else [z, clock, trials.echo], axis=2)
    # This is the test for feedback, with the covariates in the role of the stimulus.
    share = max(feedback_share(each, known, s) for each in np.split(z, 2, axis=2))
    if not share:
        return scores
    cause = (
        f"The stimulus seems to drive the covariates: its past explains {share:.1%} of the variance that their own "
        "past does not. The result can then be too high"
    )
    finding = Finding(
        "driven_covariate",
        cause,
        "leave out every covariate that the stimulus can influence",
        {"share": share},
    )
    return replace(scores, bound="none", findings=[*scores.findings, finding])


def _values_and_sizes(values: Floats) -> Floats:
    """Return the standardised features and then their absolute values, so that an effect on their size shows too."""
    values = standardised(values, (0, 1))
    return np.concatenate([values.clip(-6, 6), np.abs(without_outliers(values))], axis=2)
