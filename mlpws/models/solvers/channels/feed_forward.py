"""Fitting a GLM with any output, or a network with hidden layers, starting from a solved linear model."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from mlpws.core.arrays import Flags, Integers, spread_indices
from mlpws.models.channels.learned import LearnedChannel
from mlpws.models.networks.glm import Glm, Mlp
from mlpws.models.solvers.channels.features import feature_basis
from mlpws.models.solvers.channels.glm import fit_glm
from mlpws.models.solvers.channels.solved_cascade import SolvedCascade
from mlpws.models.solvers.channels.solver import Losses, Solution, Solver
from mlpws.models.solvers.descent import descend

_MOST_PRODUCTS, _MOST_DESIGN_VALUES = 6e7, 40_000_000  # in one pass over the samples
_SETTLED = 3e-4  # nats a step
_ROUNDS, _PATIENCE, _TRIAL_ROUNDS = 20, 4, 2  # the most, how many may fail to improve, and the first slice
# Penalties, in units of the noise of a gradient: on each input's weights together, and on the later layers.
_SPARSITY, _DECAY = 0.35, 0.01


@dataclass(eq=False)
class FeedForwardSolver(Solver):
    """Each round of L-BFGS counts as an epoch."""

    most_rounds: int
    strongest: Sequence[int]  # of the stimulus's lags
    base: SolvedCascade | None = None  # to which only the hidden layers are added
    # With these, each column that the stimulus drives gets hidden units of its own, which read only its features.
    relevant: Flags | None = None
    is_wide: bool = False  # it looks for what no single input shows, so it keeps all, and persists
    wanted: float = -np.inf  # nats a step; it gives up unless its first rounds gain so much

    @property
    def most_seconds(self) -> float:
        return 0.2 + 3e-5 * min(self.parts[0].steps, 50_000)

    def solve(self) -> Solution:
        base = self.base or fit_glm(self.architecture, *self.parts)
        channel = base.channel(self.architecture, self.seed)
        fit = _Fit(channel, base.channel(base.architecture), self)
        losses = Losses()

        def validate() -> float:
            losses.append((len(losses), fit.loss(0), fit.loss(1)))
            return losses[-1][2]

        patience = _ROUNDS // 2 if self.is_wide else _PATIENCE
        rounds, goal = min(_ROUNDS, self.most_rounds), fit.loss(1) - self.wanted
        best_loss = descend(fit, fit.objective, validate, rounds, patience, _SETTLED, goal, _TRIAL_ROUNDS)
        fit.finish()
        return Solution(channel.eval(), losses[1:], best_loss)


class _Fit(nn.Module):
    """The channel as a function of its few standardised inputs."""

    def __init__(self, channel: LearnedChannel, linear: LearnedChannel, problem: FeedForwardSolver) -> None:
        super().__init__()
        basis, parts, relevant = feature_basis(linear, problem.strongest), problem.parts, problem.relevant
        self._sparsity = _SPARSITY * (not problem.is_wide)
        self.channel, network = channel, channel.network
        assert isinstance(network, Glm)
        self.network, rows = network, sum(layer.out_features for layer in network.main_layers())
        # The later layers and the output cost about as much as this many products.
        rest = 1400 + 200 * channel.output.n_parameters
        most = max(int(_MOST_PRODUCTS / (basis.shape[1] * rows + rest)), 4000)
        designs, targets = zip(*(channel.design(part, _MOST_DESIGN_VALUES) for part in parts), strict=True)
        picks = [spread_indices(len(each), most) for each in designs]
        inputs = [design[rows, :-1] @ basis for design, rows in zip(designs, picks, strict=True)]
        mean, std = inputs[0].mean(axis=0), inputs[0].std(axis=0)
        scale = np.divide(1, std, out=np.zeros_like(std), where=std > 1e-6 * np.abs(mean) + 1e-9)
        # From the regressors, with their constant, to the inputs with theirs.
        self._to_inputs = np.block([[basis * scale, np.zeros((len(basis), 1))], [-mean * scale, 1]])
        inputs = [np.column_stack([(each - mean) * scale, np.ones(len(each))]) for each in inputs]
        self._inputs = [torch.from_numpy(np.asfortranarray(each, np.float32)) for each in inputs]
        self._targets = [
            torch.from_numpy(np.asfortranarray(each[rows])) for each, rows in zip(targets, picks, strict=True)
        ]

        output, shape = channel.output, (basis.shape[1] + 1, rows)
        with torch.no_grad():
            chosen = (
                torch.from_numpy(design[rows, :-1]) for design, rows in zip(designs, picks, strict=True)
            )
            pairs = zip(chosen, self._targets, strict=True)
            self._offsets = [channel.coupled(network.from_regressors(each), target) for each, target in pairs]
        reads, self._hooks = np.ones(shape, bool), ExitStack()
        if relevant is not None:
            reads = _separate(network, output.owners, relevant, self._hooks)
        self._reads = torch.from_numpy(reads)
        generator = torch.Generator().manual_seed(problem.seed)
        random = torch.randn(shape, generator=generator, dtype=torch.float32) * self._reads
        random /= self._reads.sum(dim=0).clamp(max=16).sqrt()
        self.weights = nn.Parameter(random * (torch.arange(rows) >= output.n_parameters))
        for layer in network.reading_layers():
            layer.requires_grad_(False)
        if network.drives:
            network.bends.requires_grad_(False)
        raw = self._offsets[0].contiguous()
        slopes = output.slopes(raw, self._targets[0])
        self._noise = float(slopes.clamp(-4, 4).square().mean(dim=0).max() / len(raw)) ** 0.5
        self._log_unit = channel.log_unit

    def objective(self) -> Tensor:
        penalty = self._sparsity * (self.weights[:-1].square().sum(dim=1) + 1e-4).sqrt().sum()
        if isinstance(self.network, Mlp):
            penalty = penalty + _DECAY * sum(
                each.weight.square().sum() for each in (self.network.second, self.network.head)
            )
        return self._loss(0) + self._noise * penalty

    @torch.no_grad()
    def loss(self, part: int) -> float:
        loss = float(self._loss(part))
        return loss if np.isfinite(loss) else np.inf

    @torch.no_grad()
    def finish(self) -> None:
        """Write the weights into the channel's own layers."""
        self._hooks.close()
        layers = self.network.main_layers()
        whole = torch.from_numpy(self._to_inputs) @ self.weights.double()
        for layer, weights in zip(layers, whole.T.split([each.out_features for each in layers]), strict=True):
            layer.weight.add_(weights[:, :-1])
            layer.bias.add_(weights[:, -1])
        self.network.requires_grad_(True)

    def _loss(self, part: int) -> Tensor:
        raw = self.network.finish_main((self.weights * self._reads).T @ self._inputs[part].T).T
        return (
            self._log_unit
            - self.channel.output.log_prob(raw + self._offsets[part], self._targets[part]).mean()
        )


def _separate(network: Glm, owners: Integers, relevant: Flags, hooks: ExitStack) -> Flags:
    """Cut the network into one for each driven column, and return which input may reach which row."""
    assert isinstance(network, Mlp)
    driven = np.flatnonzero(relevant.diagonal())
    units = driven.repeat(network.second.in_features // len(driven))
    for layer, rows in ((network.second, units), (network.head, owners)):
        links = torch.from_numpy(rows[:, None] == units)
        layer.weight.data *= links * len(driven) ** 0.5
        hooks.enter_context(layer.weight.register_hook(links.mul))
    rows = np.r_[owners, units]
    return np.vstack([relevant[:, rows], np.ones(len(rows), bool)])
