"""Adding to a fitted GLM, by L-BFGS, what the cascade's solver cannot fit.

That is the hidden layers of an MLP, or the parameters of a mixture of several columns.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from mlpws.core.arrays import Floats, spread_indices
from mlpws.core.policy import POLICY
from mlpws.core.trials import Trials
from mlpws.models.channels.learned import LearnedChannel
from mlpws.models.networks.glm import Glm, Mlp
from mlpws.models.outputs.basic import Gaussian
from mlpws.models.solvers.channels.features import feature_basis
from mlpws.models.solvers.channels.glm import fit_glm
from mlpws.models.solvers.channels.solved_cascade import SolvedCascade
from mlpws.models.solvers.channels.solver import Losses, Solution, Solver
from mlpws.models.solvers.descent import descend

_MOST_PRODUCTS = 6e7  # in one pass over the samples, which are thinned out to keep to it
_MOST_DESIGN_VALUES = 40_000_000  # of the regressors in memory
_SETTLED = 3e-4  # nats a step that a round has to gain
_MOST_ROUNDS = 20
_PATIENCE = 4  # rounds in a row that may fail to gain
# Two penalties, in units of the noise of a gradient.
_SPARSITY = 0.35  # on each input's weights together
_DECAY = 0.01  # on the later layers


@dataclass(eq=False)
class FeedForwardSolver(Solver):
    """The solver of an MLP, and of a GLM with a joint mixture. Each round of L-BFGS counts as an epoch."""

    most_rounds: int
    strongest: Sequence[int]  # the lags of the stimulus that tell most
    base: SolvedCascade | None = None  # the GLM to add to; without one, it is fitted first
    # A wide network looks for what no single input shows, so it keeps all inputs, and persists.
    is_wide: bool = False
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
            fit.choose_columns()
            losses.append((len(losses), fit.loss(0), fit.loss(1)))
            return losses[-1][2]

        # The first rounds may only prune the random start. A race can fall back on its cascade, but a network that
        # the user named has to get over that plateau.
        patience = _MOST_ROUNDS // 2 if self.is_wide or self.base is None else _PATIENCE
        rounds = min(_MOST_ROUNDS, self.most_rounds)
        goal = fit.loss(1) - self.wanted
        best_loss = descend(fit, fit.objective, validate, rounds, patience, _SETTLED, goal)
        fit.finish()
        return Solution(channel.eval(), losses[1:], best_loss)


class _Fit(nn.Module):
    """What is added to the GLM, as a function of a few standardised features. Part 0 trains, and part 1 validates."""

    is_added: Tensor  # [parameter]; 1 where the addition counts, and 0 for a column of the response that goes without

    def __init__(self, channel: LearnedChannel, linear: LearnedChannel, problem: FeedForwardSolver) -> None:
        super().__init__()
        network, output = channel.network, channel.output
        assert isinstance(network, Glm)
        self.channel, self.network = channel, network
        self._sparsity = 0.0 if problem.is_wide else _SPARSITY
        basis = feature_basis(linear, problem.strongest, problem.parts[0].warmup)
        rows = sum(layer.out_features for layer in network.main_layers())
        # The later layers and the output cost about as much as this many products.
        rest = 1400 + 200 * output.n_parameters
        most = max(int(_MOST_PRODUCTS / (basis.shape[1] * rows + rest)), 4000)
        inputs, self._targets, self._offsets = [], [], []
        for part in problem.parts:
            regressors, targets = _samples(channel, part, most)
            inputs.append(regressors @ basis)
            self._targets.append(targets)
            with torch.no_grad():
                self._offsets.append(
                    channel.coupled(network.from_regressors(torch.from_numpy(regressors)), targets)
                )

        mean, std = inputs[0].mean(axis=0), inputs[0].std(axis=0)
        scale = np.divide(1, std, out=np.zeros_like(std), where=std > 1e-6 * np.abs(mean) + 1e-9)
        # From the regressors, with their constant, to the inputs with theirs.
        self._to_inputs = np.block([[basis * scale, np.zeros((len(basis), 1))], [-mean * scale, 1]])
        inputs = [np.column_stack([(each - mean) * scale, np.ones(len(each))]) for each in inputs]
        self._inputs = [torch.from_numpy(np.asfortranarray(each, np.float32)) for each in inputs]

        shape = basis.shape[1] + 1, rows
        generator = torch.Generator().manual_seed(problem.seed)
        random = torch.randn(shape, generator=generator, dtype=torch.float32)
        random /= min(shape[0], 16) ** 0.5
        # The hidden units start at random, and what is added to the linear part starts at zero.
        self.weights = nn.Parameter(random * (torch.arange(rows) >= output.n_parameters))
        for layer in network.reading_layers():
            layer.requires_grad_(False)
        if network.drives:
            network.bends.requires_grad_(False)
        raw = self._offsets[0].contiguous()
        slopes = output.slopes(raw, self._targets[0])
        self._noise = float(slopes.clamp(-4, 4).square().mean(dim=0).max() / len(raw)) ** 0.5
        self._log_unit = channel.log_unit
        is_joint = problem.architecture.has_joint_output or (isinstance(output, Gaussian) and output.rank > 0)
        self._has_separate_columns = output.dimension > 1 and not is_joint
        self.register_buffer("is_added", torch.ones(output.n_parameters, dtype=torch.float32))

    def objective(self) -> Tensor:
        """Return the training loss with its penalties, in nats a step."""
        penalty = self._sparsity * (self.weights[:-1].square().sum(dim=1) + 1e-4).sqrt().sum()
        if isinstance(self.network, Mlp):
            penalty = penalty + _DECAY * sum(
                each.weight.square().sum() for each in (self.network.second, self.network.head)
            )
        return self._loss(0, self._addition(0)) + self._noise * penalty

    @torch.no_grad()
    def choose_columns(self) -> None:
        """Let the addition count only for those columns of the response whose validation it clearly improves.

        What it learns by heart of many idle columns would otherwise outweigh all that it finds in one.
        """
        output = self.channel.output
        if self._has_separate_columns:
            before, after = (
                output.log_probs(self._offsets[1] + each, self._targets[1]).sum(dim=0)
                for each in (0, self._addition(1))
            )
            self.is_added.copy_((after - before > POLICY.luck)[torch.from_numpy(output.owners)])

    @torch.no_grad()
    def loss(self, part: int) -> float:
        loss = float(self._loss(part, self._addition(part) * self.is_added))
        return loss if np.isfinite(loss) else np.inf

    @torch.no_grad()
    def finish(self) -> None:
        """Write the weights into the channel's own layers."""
        layers = self.network.main_layers()
        self.weights[:, : len(self.is_added)] *= self.is_added
        if isinstance(self.network, Mlp):
            self.network.head.weight *= self.is_added[:, None]
        whole = torch.from_numpy(self._to_inputs) @ self.weights.double()
        for layer, weights in zip(layers, whole.T.split([each.out_features for each in layers]), strict=True):
            layer.weight.add_(weights[:, :-1])
            layer.bias.add_(weights[:, -1])
        self.network.requires_grad_(True)

    def _addition(self, part: int) -> Tensor:
        """Return what is added to the `[sample, parameter]` raw parameters."""
        return self.network.finish_main(self.weights.T @ self._inputs[part].T).T

    def _loss(self, part: int, addition: Tensor) -> Tensor:
        log_probs = self.channel.output.log_prob(addition + self._offsets[part], self._targets[part])
        return self._log_unit - log_probs.mean()


def _samples(channel: LearnedChannel, trials: Trials, most: int) -> tuple[Floats, Tensor]:
    """Return the regressors and the targets of at `most` so many evenly spread steps."""
    design, targets = channel.design(trials, _MOST_DESIGN_VALUES)
    picks = spread_indices(len(design), most)
    return design[picks, :-1], torch.from_numpy(np.asfortranarray(targets[picks]))
