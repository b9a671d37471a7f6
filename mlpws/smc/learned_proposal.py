"""The inference network as a proposal for the filter."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.special
import torch
from torch import Tensor

from mlpws.core.arrays import Floats, Integers
from mlpws.core.trials import Trials
from mlpws.models.laws.gaussian import NormalValue
from mlpws.models.laws.protocol import NextValue, predictions
from mlpws.models.laws.state_space import StateSpaceProcess
from mlpws.models.networks.network import take_rows
from mlpws.models.outputs.basic import LOG_ROOT_TWO_PI, Gaussian
from mlpws.models.outputs.flexible import Flow
from mlpws.smc.inference_network import InferenceNetwork


@dataclass(frozen=True)
class LearnedProposal:
    """A proposal that draws from the inference network, or with the chance `prior_share` from the law itself."""

    network: InferenceNetwork
    process: StateSpaceProcess
    prior_share: float
    horizon = 0

    def start(self, trials: Trials) -> "LearnedProposalState":
        state = LearnedProposalState(self, trials.x)
        for prior, values in predictions(self.process, trials.s[:, : trials.warmup]):
            state.next_noise(prior)
            state.advance(values)
        return state


class LearnedProposalState:
    """Each particle's last value, and the network's memory of its path."""

    @torch.no_grad()
    def __init__(self, proposal: LearnedProposal, x: Floats) -> None:
        self._network, self._prior_share = proposal.network, proposal.prior_share
        self._contexts = iter(self._network.read(x).unbind(1))
        self._last = self._network.stimulus_scaling.shift.expand(len(x), -1)
        self._memory = self._network.head.weight.new_zeros(len(x), self._network.memory.hidden_size)

    @torch.no_grad()
    def next_noise(self, prior: NextValue) -> "DefensiveMixture":
        assert isinstance(prior, NormalValue)
        trials, particles, _ = prior.mean.shape
        std = torch.tensor(prior.root.diagonal(axis1=1, axis2=2))
        context, std = (each.repeat_interleave(particles, dim=0) for each in (next(self._contexts), std))
        mean = torch.from_numpy(prior.mean).flatten(0, 1)
        raw, self._memory = self._network.step(context, mean, std, self._last, self._memory)
        return DefensiveMixture(self._network.conditional, raw.view(trials, particles, -1), self._prior_share)

    def advance(self, values: Floats) -> None:
        self._last = torch.from_numpy(values).flatten(0, 1)

    def select(self, ancestors: Integers) -> None:
        self._last, self._memory = take_rows(self._last, ancestors), take_rows(self._memory, ancestors)


@dataclass(frozen=True)
class DefensiveMixture:
    """The learned law of the noise, mixed with the prior's.

    Training on the ELBO gives tails that are too light, and so weights without bound. With the mixture, no
    step's ratio of prior to proposal exceeds 1 / `prior_share`. The lowest quantiles of the first feature's
    noise select the prior.
    """

    learned: Gaussian | Flow
    raw: Tensor  # [trial, particle, parameter]
    prior_share: float

    @torch.no_grad()
    def draw(self, noise: Floats) -> Floats:
        share = self.prior_share
        quantile = scipy.special.ndtr(noise[..., 0])
        noise = noise.copy()
        from_prior = quantile < share
        noise[..., 0] = _normal(np.where(from_prior, quantile / share, (quantile - share) / (1 - share)))
        return np.where(
            from_prior[..., None], noise, self.learned.from_noise(self.raw, _single(noise)).numpy()
        )

    @torch.no_grad()
    def noise_of(self, values: Floats, particle: Integers, uniform: Floats) -> Floats:
        share = self.prior_share
        raw = self.raw[torch.arange(len(values)), torch.from_numpy(particle)]
        prior, learned = self._weighted_log_probs(raw, values)
        from_prior = uniform[:, 0] < scipy.special.expit(prior - learned)
        noise = np.where(from_prior[:, None], values, self.learned.to_noise(raw, _single(values)).numpy())
        quantile = scipy.special.ndtr(noise[:, 0])
        noise[:, 0] = _normal(np.where(from_prior, quantile * share, share + quantile * (1 - share)))
        return noise

    @torch.no_grad()
    def log_ratio(self, values: Floats) -> Floats:
        prior, learned = self._weighted_log_probs(self.raw, values)
        return -np.logaddexp(0, learned - prior) - math.log(self.prior_share)

    def _weighted_log_probs(self, raw: Tensor, values: Floats) -> tuple[Floats, Floats]:
        """Return ln of the two terms of the mixture's density: the prior's, and the learned one."""
        learned = self.learned.log_prob(raw, _single(values)).double().numpy()
        standard = -(0.5 * values**2 + LOG_ROOT_TWO_PI).sum(axis=-1)
        return standard + math.log(self.prior_share), learned + math.log1p(-self.prior_share)


def _single(values: Floats) -> Tensor:
    return torch.from_numpy(values).float()


def _normal(quantile: Floats) -> Floats:
    return scipy.special.ndtri(quantile.clip(1e-16, 1 - 1e-16))
