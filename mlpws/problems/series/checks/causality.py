"""Checks of what the directed quantities and the covariates assume about which signal may depend on which."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlpws.core.arrays import standardised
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
    """A channel that came ready made is not shifted, so for a transfer entropy it has to ignore s_t by itself."""
    for split, channel in zip(data.folds, channels, strict=True):
        if data.quantity != "transfer_entropy" or split.timing.shift > 0:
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
    """What the stimulus passes to a covariate can be counted as if it had reached the response."""
    if not data.covariates:
        return scores
    trials = Trials.joined(data.folds[0].parts)
    given, clock = np.split(trials.covariates, [data.covariates], axis=2)
    s, z = (standardised(each, (0, 1)) for each in (trials.s, given))
    s, z = (np.concatenate([each.clip(-6, 6), np.abs(without_outliers(each))], axis=2) for each in (s, z))
    known = np.concatenate([z, clock, *([] if trials.echo is None else [trials.echo])], axis=2)
    share = max(feedback_share(each, known, s) for each in np.split(z, 2, axis=2))
    if not share:
        return scores
    cause = (
        f"The past of the stimulus predicts the covariates ({share:.1%} of what their own past leaves open). "
        "Covariates must not be driven by the stimulus, so the result can be too high"
    )
    finding = Finding(
        "driven_covariate", cause, "condition only on signals that it cannot drive", {"share": share}
    )
    return replace(scores, bound="none", findings=[*scores.findings, finding])
