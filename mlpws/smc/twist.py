"""A filter that looks ahead.

Where s_t shows in x only later, resampling would discard particles before their evidence arrives. So each
particle carries psi_t, a forecast's likelihood of the coming responses given its path. It is proposed from
the prior times the forecast's likelihood of x_t and those responses, and weighted by

    Q(x_t | s, x_<t) * psi_t / psi_(t-1) * prior / proposal.

psi is 1 at the last step, so the product of the mean weights estimates the same Z, however poor the forecast.
Before the last step it does not. See Guarniero, Johansen and Lee, "The iterated auxiliary particle filter" (2017).
"""

from dataclasses import dataclass

import numpy as np

from mlpws import kernels
from mlpws.core.arrays import Floats, Integers, take_particles
from mlpws.core.trials import Trials
from mlpws.kernels.recent import RecentValues
from mlpws.models.laws.protocol import NextValue
from mlpws.models.laws.warped import Warp, warped_paths
from mlpws.smc.forecast import Forecast
from mlpws.smc.learned_twist import LearnedTwist
from mlpws.smc.proposal import NoiseLaw
from mlpws.smc.tilting import Tilting


@dataclass(frozen=True)
class Twist:
    """A proposal that guides the particles by a forecast of the responses, and weights them by those to come."""

    forecast: Forecast
    ahead: int  # steps of the forecast; at 0 it only proposes, from the present response
    widening: float = 1.0
    warp: Warp | None = None  # of the input's law; the forecast is in terms of the warped values
    learned: LearnedTwist | None = None  # psi, in place of the forecast's, which then only proposes

    @property
    def horizon(self) -> int:
        return max(self.learned.horizon if self.learned else 0, self.ahead)

    @property
    def products(self) -> int:
        """The multiplications for each particle and step. Those of a learned twist count twice, for their precision."""
        size = self.forecast.terms(self.forecast.lags, self.ahead).on_past.size
        return size + (2 * self.learned.on_inputs.size if self.learned else 0)

    def start(self, trials: Trials) -> "TwistState":
        return TwistState(self, trials)


class TwistState:
    """The recent inputs of each particle, and its ln psi. It follows the protocol `TwistedState`."""

    def __init__(self, twist: Twist, trials: Trials) -> None:
        self._twist = twist
        self._trials = trials
        self._time = trials.warmup
        self._end = trials.x.shape[1]
        self._units = twist.forecast.stimulus_units
        past = warped_paths(twist.warp, trials.s[:, : trials.warmup])
        s = self._units.standard(trials.with_covariates(past))
        x = twist.forecast.response_units.standard(trials.x)
        self._outputs = x.shape[2]
        self._responses = x.reshape(len(x), -1)
        self._recent = RecentValues.after(s, twist.forecast.lags - 1, np.float32)
        self._learned = twist.learned.start(s, x) if twist.learned else None
        self.log_twist: Floats = np.zeros((len(trials), 1))
        own = trials.s.shape[2]  # the features that are drawn; any others are covariates
        self._tilting = Tilting(self._units.mean[:own], self._units.std[:own], twist.widening)

    def end_at(self, time: int) -> None:
        self._end = time
        if self._learned:
            self._learned.end_at(time)

    def next_noise(self, prior: NextValue) -> NoiseLaw:
        time = self._time
        self._terms = terms = self._twist.forecast.terms(time, min(self._twist.ahead, self._end - 1 - time))
        first = (time - terms.history) * self._outputs
        offsets = kernels.twisting.window_products(self._responses, first, terms.on_responses, terms.constant)
        # What each particle's forecast would miss by if its next value were zero, and which way that pulls the value.
        self._misfits = self._recent.products(terms.on_past, offsets)
        slopes = terms.on_present
        pull = kernels.twisting.pulls(self._misfits, slopes).swapaxes(1, 2)
        z = self._trials.z
        if z is None:
            return self._tilting.of(prior, pull, slopes)
        # The covariates of this step are known, so their share moves into the pull.
        own = self._trials.s.shape[2]
        known = (z[:, time] - self._units.mean[own:]) / self._units.std[own:]
        pull = pull[..., :own] - (known @ slopes[:, own:].T @ slopes[:, :own])[:, None]
        return self._tilting.of(prior, pull, slopes[:, :own])

    def advance(self, values: Floats) -> Floats | None:
        if self._twist.warp:
            values = self._twist.warp.forward(values, np.array([self._time]))
        standard = self._units.standard(self._trials.beside_covariates(values, self._time))
        self._recent.push(standard)
        self._time += 1
        if not self._twist.horizon:
            return None
        before = self.log_twist
        if self._learned:
            self.log_twist = self._learned.advance(standard)
        else:
            by_feature = np.ascontiguousarray(standard.swapaxes(1, 2))
            self.log_twist = kernels.twisting.log_twists(
                self._misfits, self._terms.on_present, by_feature, self._terms.present_rows
            )
        return self.log_twist - before

    def select(self, ancestors: Integers) -> None:
        self._recent.select(ancestors)
        if self._learned:
            self._learned.select(ancestors)
        if self._twist.horizon:
            self.log_twist = take_particles(self.log_twist, ancestors)
