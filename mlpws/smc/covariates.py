"""Covariates that the source drives, and which therefore weigh its particles.

A transfer entropy given z needs P(x_t | x and z before t). If s drives z, each new value of z tells of the earlier s.
So after the response has weighed the particles, the next value of z weighs them too:

    w' = w C(z_t | s, z and x before t)

C is a channel like Q, with the covariates as its response. The mean of this weight is no part of the marginal, which
is that of x alone. This is the idea of Das and ten Wolde's TE-PWS.

A mutual information is given the whole of z, and needs Z(x|z) = Z(x, z) / Z(z). Each of these two takes a filter, in
which the mean weights of z do count, and C does not read x.
"""

from dataclasses import replace

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.core.trials import Trials
from mlpws.models.channels.delay import delayed
from mlpws.models.channels.protocol import Channel
from mlpws.smc.warmup import state_after_warmup


def covariate_trials(trials: Trials) -> Trials:
    """Return the trials as the covariates' channel takes them, with the next value of the driven ones as the response.

    Its own covariates are the others and any echo, up to that same time, but never a value of the target that is yet
    to be scored. The last step has no next value, and repeats its own.
    """
    driving, echo = trials.driving, trials.echo
    assert driving is not None
    following = delayed(trials.latest_covariates, -1)
    known = np.delete(following, driving.columns, axis=2)
    if echo is not None:
        known = np.concatenate([known, delayed(echo, -1) if driving.is_before_response else echo], axis=2)
    x = following[..., driving.columns]
    return replace(
        trials,
        x=x,
        z=known if known.size else None,
        echo=None,
        unread=None,
        leeway=None,
        skipped=None,
        ahead=None,
        driving=None,
    )


class CovariateWeights:
    """The state of the covariates' channel in a block of trials, which begins with one particle a trial."""

    def __init__(self, channel: Channel, trials: Trials) -> None:
        self._trials = covariate_trials(trials)
        self._state = state_after_warmup(channel, self._trials)

    def step(self, values: Floats, time: int) -> Floats:
        """Take in the particles' `values` at this time, and return ln C of the covariates that come next, if any do."""
        trials = self._trials
        if time == trials.x.shape[1] - 1:
            return np.zeros(values.shape[:2])
        return self._state.step(trials.beside_covariates(values, time), trials.x[:, time])

    def select(self, ancestors: Integers) -> None:
        self._state.select(ancestors)
