"""A channel made of a network and an output distribution, which works in the data's own units."""

from abc import abstractmethod
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from mlpws.core.arrays import Floats, Integers, spread_indices
from mlpws.core.errors import MlpwsError
from mlpws.core.trials import Trials
from mlpws.models.channels.linear_form import LinearForm
from mlpws.models.channels.protocol import ChannelState, TensorChannel, stepped_through
from mlpws.models.channels.runaway import Envelope
from mlpws.models.networks.glm import Glm
from mlpws.models.networks.network import Network
from mlpws.models.outputs.basic import Gaussian, Output
from mlpws.models.outputs.coupling import Coupling
from mlpws.models.outputs.kinds import FEW_LEVELS, count_units, kinds_of
from mlpws.models.scaling import Ramps, Scaling
from mlpws.models.solvers.regression import Moments

_MOST_REGRESSOR_VALUES = 20_000_000  # of the least-squares fit that starts a network
# Relative to the response's spread. Single precision cannot resolve less noise than this.
_LEAST_RESIDUAL = 1e-5
# The same for a response of a few levels, which conveys only so much even without noise.
_LEAST_DISCRETE_RESIDUAL = 0.1
# Of the noise. Single precision misses a level by less than this, and a count has to come back as a whole number.
_ROUNDING = 1e-4


class Encoded(NamedTuple):
    """Trials as the network sees them, each part `[trial, time, feature]`."""

    s: Tensor
    context: Tensor  # the previous output, and a flag on the first step, which has none
    target: Tensor


class Learned(nn.Module, TensorChannel):
    """Any channel that mlpws trained."""

    owner: object = None  # its `TrainedChannel`, which knows the trials that it was trained on
    members: "tuple[LearnedChannel, ...]"  # its networks, the best first
    block_particles: int  # how many the filter should advance together
    memory: int  # steps of input that it reads, where that is fixed

    @abstractmethod
    def start(self, trials: int) -> ChannelState: ...

    def after(self, s: Floats, x: Floats) -> ChannelState:
        """Return the state after the past inputs `s`. Its steps must be given the rest of these very responses."""
        return stepped_through(self, s, x)

    @abstractmethod
    def sample(self, s: Floats, rng: np.random.Generator) -> Floats: ...


class Drawing(Protocol):
    """A channel's state while it draws its own responses, one step after another."""

    def draw(self, s: Floats, generator: torch.Generator) -> Floats: ...

    def observe(self, x: Floats) -> None: ...


class LearnedChannel(Learned):
    """A network and an output, with the scalings between them and the data's units."""

    def __init__(
        self,
        network: Network,
        output: Output,
        stimulus_size: int,
        pieces: int = 1,
        history_pieces: int = 1,
        sums: int = 0,
    ) -> None:
        super().__init__()
        self.network = network
        self.output = output
        self.block_particles = network.block_particles
        self.memory = network.memory
        self.members = (self,)
        self.stimulus_scaling, self.context_scaling = (
            Ramps(size, count) if count > 1 else Scaling.identity(size)
            for size, count in ((stimulus_size, pieces), (output.dimension, history_pieces))
        )
        self.coupling = Coupling(output, sums) if sums else None
        self.target_scaling = Scaling.identity(output.dimension)
        self.envelope = Envelope(output.dimension)

    @torch.no_grad()
    def calibrate(self, trials: Trials, regresses: bool = True) -> None:
        """Fit the scalings, and start at the best constant prediction, or if it `regresses` the best linear one."""
        self.fit_scalings(trials)
        linear = self.network.linear
        linear.bias.zero_()
        if self.output.continuous and regresses:
            values = self._regress(trials)
        else:
            if self.output.continuous:
                self.narrow_target(trials.x, np.ones(self.output.dimension))
            values = self.target_scaling(trials.x[:, trials.warmup :]).double().flatten(0, 1)
        linear.bias.add_(self.output.initial_parameters(values).to(linear.bias))

    def fit_scalings(self, trials: Trials) -> None:
        """Fit the scalings and the envelope. A continuous target stays in standard units until `narrow_target`."""
        self.stimulus_scaling.fit(trials.s)
        self.context_scaling.fit(trials.x)
        if self.output.continuous:
            self.target_scaling.fit(trials.x)
            self.envelope.fit(trials.x)
        else:
            origins, steps = count_units(kinds_of(trials.x))
            self.target_scaling = Scaling(origins, steps)
            self.envelope.fit(trials.x, origins, steps)

    def narrow_target(self, x: Floats, spread: Floats) -> Floats:
        """Take the residuals' `spread`, in standard units, as the target's unit. Returns it as it was taken."""
        flat = x.reshape(-1, x.shape[2])
        is_discrete = np.array([len(np.unique(column[:2000])) <= FEW_LEVELS for column in flat.T])
        spread = np.maximum(spread, _LEAST_DISCRETE_RESIDUAL * is_discrete)
        if spread.min() < _LEAST_RESIDUAL:
            raise MlpwsError(
                "The response is a noiseless linear function of the stimulus and its own past, so the "
                "information is unbounded or zero; check that the response is not a copy of the stimulus."
            )
        shift, scale = self.target_scaling.shift.numpy(), self.target_scaling.scale.numpy() * spread
        self.target_scaling = Scaling(shift, scale)
        self.output.calibrate(flat, shift, scale)
        return spread

    def encode(self, s: Floats | Tensor, x: Floats | Tensor) -> Encoded:
        """Scale `[trial, time, feature]` signals, and delay the response by a step to make the context."""
        context = functional.pad(self.context_scaling(x[:, :-1]), (0, 1, 1, 0))
        context[:, 0, -1] = 1
        return Encoded(self.stimulus_scaling(s), context, self.target_scaling(x))

    def forward(self, s: Tensor, context: Tensor, target: Tensor) -> Tensor:
        """Return ln Q of encoded trials at each step, `[trial, time]`."""
        return self.log_prob(self.network(s, context), target)

    def log_prob(self, raw: Tensor, target: Tensor) -> Tensor:
        """Return ln Q of scaled targets under the network's raw parameters, in the data's own units."""
        log_prob = self.output.log_prob(self.coupled(raw, target), target)
        return (
            log_prob - self.target_scaling.scale.log().sum().float() if self.output.continuous else log_prob
        )

    @property
    def log_unit(self) -> float:
        """The nats by which the output's log density exceeds that in the data's own units."""
        return float(self.target_scaling.scale.log().sum()) if self.output.continuous else 0.0

    def coupled(self, raw: Tensor, target: Tensor) -> Tensor:
        """Add to the raw parameters what each column reads of those before it in the same step."""
        return raw + self.coupling(target) if self.coupling else raw

    @torch.no_grad()
    def raw_parameters(self, s: Floats, x: Floats) -> Floats:
        """Return the raw parameters of each step's distribution, `[trial, time, parameter]`."""
        batches = zip(*(part.split(1 + 8192 // s.shape[1]) for part in self.encode(s, x)), strict=True)
        raw = torch.cat([self.coupled(self.network(*inputs), target) for *inputs, target in batches])
        return raw.cpu().numpy()

    def tensor_log_likelihood(self, s: Tensor, x: Tensor) -> Tensor:
        return self(*self.encode(s, x))

    @torch.no_grad()
    def linear_form(self, inputs: int) -> LinearForm | None:
        """Return the channel's linear form, or None unless it is a plain GLM with constant normal noise.

        The channel may lie on any device.
        """
        network, output, size = self.network, self.output, self.output.dimension
        is_linear = (
            type(network) is Glm
            and not (network.drives or network.rectifier)
            and not isinstance(self.stimulus_scaling, Ramps)
        )
        if not (is_linear and isinstance(output, Gaussian)) or network.linear.weight[size:].any():
            return None
        assert isinstance(network, Glm)
        units = self.target_scaling.scale.cpu().numpy()
        parts = np.split(network.linear.weight[:size].cpu().double().numpy(), network.firsts[1:-1], axis=1)
        kernel, traces = (
            parts[kind].reshape(size, *network.shapes[kind]).transpose(2, 0, 1)
            * (units[:, None] / self.stimulus_scaling.scale.cpu().numpy())
            for kind in (0, 2)
        )
        covariance = output.covariance(network.linear.bias.cpu().double()).numpy()
        root = units[:, None] * np.linalg.cholesky(covariance)

        def noise(s: Floats, x: Floats) -> Floats:
            return (self.target_scaling(x).cpu().numpy() - self.raw_parameters(s, x)[..., :size]) * units

        return LinearForm(
            kernel[::-1], root, noise, network.decays, traces * np.sqrt(1 - network.decays**2)[:, None, None]
        )

    def start(self, trials: int) -> "LearnedState":
        return LearnedState(self, trials)

    def after(self, s: Floats, x: Floats) -> "ScoringState":
        return ScoringState(self, s, x)

    def sample(self, s: Floats, rng: np.random.Generator) -> Floats:
        return self.sampled(self.start(len(s)), s, rng)

    @torch.no_grad()
    def sampled(self, state: Drawing, s: Floats, rng: np.random.Generator) -> Floats:
        """Draw responses to `s` from a state, which may be a blend's. Raises `RunawayError` if they run away."""
        generator = torch.Generator().manual_seed(int(rng.integers(2**63)))
        x = np.empty((*s.shape[:2], self.output.dimension))
        for t in range(s.shape[1]):
            x[:, t] = state.draw(s[:, t : t + 1], generator)
            state.observe(x[:, t])
        self.envelope.check(x)
        return x

    def design(self, trials: Trials, most_values: int) -> tuple[Floats, Floats]:
        """Return for each scored step the linear part's regressors with a constant after them, and the target.

        The trials are thinned out until the regressors are about `most_values` numbers.
        """
        most = 1 + most_values // (trials.s.shape[1] * self.network.linear.in_features)
        trials = trials[spread_indices(len(trials), most)]
        s, context, target = self.encode(trials.s, trials.x)
        design = functional.pad(self.network.regressors(s, context)[:, trials.warmup :], (0, 1), value=1.0)
        return design.flatten(0, 1).numpy(), target[:, trials.warmup :].flatten(0, 1).numpy()

    def _regress(self, trials: Trials) -> Tensor:
        """Put least squares into the network's linear part, in units of the residuals that it returns."""
        linear, size = self.network.linear, self.output.dimension
        design, values = self.design(trials, _MOST_REGRESSOR_VALUES)
        if len(design) <= design.shape[1]:
            raise MlpwsError(
                f"There is too little training data: {len(design)} samples for {design.shape[1]} linear "
                "coefficients; add data or use a smaller model."
            )
        weights = -Moments.of(values[:, None], design[:, None]).regression(size).residual[size:]
        residuals = values - design @ weights
        spread = self.narrow_target(trials.x, residuals.std(axis=0))
        linear.weight[:size] = torch.from_numpy(weights[:-1] / spread).T
        linear.bias[:size] = torch.from_numpy(weights[-1] / spread)
        return torch.from_numpy(residuals / spread)


class LearnedState:
    """The state of a learned channel that is shown each response as it comes, or draws it."""

    def __init__(self, channel: LearnedChannel, trials: int) -> None:
        self._channel = channel
        self._network = channel.network.start(trials)
        self._context = channel.network.linear.weight.new_zeros(
            trials, len(channel.context_scaling.shift) + 1
        )
        self._context[:, -1] = 1

    @torch.no_grad()
    def step(self, s: Floats, x: Floats) -> Floats:
        log_prob = self._channel.log_prob(self.predict(s), self._channel.target_scaling(x).unsqueeze(1))
        self.observe(x)
        return log_prob.cpu().double().numpy()

    def predict(self, s: Floats) -> Tensor:
        """Take in the next stimulus, and return the raw parameters of the next response's distribution."""
        return self._network.step(self._channel.stimulus_scaling(s), self._context)

    @torch.no_grad()
    def draw(self, s: Floats, generator: torch.Generator) -> Floats:
        """Draw the next response, within the range of the channel's envelope."""
        raw = self.predict(s).squeeze(1).cpu().nan_to_num()
        output, coupling = self._channel.output, self._channel.coupling
        if coupling:
            values = coupling.sample(output, raw, generator, self._ends)
        else:
            values = output.sample(raw, generator).clamp(*self._ends)
        scaling = self._channel.target_scaling
        x = scaling.restore(values)
        whole = x.round() + 0.0  # which is never a negative zero
        return np.where(np.abs(x - whole) < _ROUNDING * scaling.scale.cpu().numpy(), whole, x)

    @cached_property
    def _ends(self) -> Tensor:
        return self._channel.target_scaling.forward(self._channel.envelope.ends).cpu()

    def observe(self, x: Floats) -> None:
        self._context = functional.pad(self._channel.context_scaling(x), (0, 1))

    def select(self, ancestors: Integers) -> None:
        self._network.select(ancestors)


class ScoringState:
    """The state for responses that are known beforehand, which computes at once all that depends on them alone."""

    @torch.no_grad()
    def __init__(self, channel: LearnedChannel, s: Floats, x: Floats) -> None:
        past, context, targets = channel.encode(s, x)
        self._output = channel.output
        self._log_unit = channel.log_unit
        self._network = channel.network.after(past, context)
        self._time = s.shape[1]
        self._scaled = channel.stimulus_scaling.of_steps()
        self._contexts = _Steps(context.transpose(0, 1).contiguous())
        self._targets = _by_step(targets)
        self._coupled = None
        if coupling := channel.coupling:
            self._coupled = _by_step(torch.cat([coupling(each) for each in targets.split(8)]))

    @torch.no_grad()
    def step(self, s: Floats, x: Floats) -> Floats:
        time = self._time
        raw = self._network.step(self._scaled(s), self._contexts[time])
        raw = raw if self._coupled is None else raw + self._coupled[time]
        self._time += 1
        log_prob = self._output.log_prob(raw, self._targets[time])
        return np.subtract(log_prob.numpy(force=True), self._log_unit, dtype=float)

    def select(self, ancestors: Integers) -> None:
        self._network.select(ancestors)


class _Steps(tuple[Tensor, ...]):
    """A tensor's slices, which are quicker to pick than to cut. They never change, so branches share them."""

    def __deepcopy__(self, _: object) -> "_Steps":
        return self


def _by_step(values: Tensor) -> _Steps:
    """Cut `[trial, time, column]` values into a `[trial, 1, column]` slice for each step."""
    return _Steps(values.permute(1, 2, 0).contiguous().mT.unsqueeze(2))
