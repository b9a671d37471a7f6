"""The bilinear critic of MINE, SMILE and InfoNCE, and their objectives."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from mlpws.core.trials import Split, Trials
from mlpws.models.scaling import Scaling
from mlpws.runtime.torch_state import seeded_torch
from mlpws.settings.estimators import ContrastiveSettings, InfoNce, Mine, Smile
from mlpws.settings.trainer import TrainerSettings
from mlpws.training.data_module import TrialsDataModule
from mlpws.training.learner import Learner


class BilinearCritic(nn.Module):
    """Scores how well a stimulus and a response belong together, by the product of an embedding of each."""

    def __init__(self, stimulus_size: int, response_size: int, width: int) -> None:
        super().__init__()
        self.stimulus, self.response = (
            nn.Sequential(nn.Linear(size, width), nn.ELU(), nn.Linear(width, width))
            for size in (stimulus_size, response_size)
        )
        self._scale = width**-0.5

    def forward(self, s: Tensor, x: Tensor) -> Tensor:
        """The score of every input with every response; true pairs lie on the diagonal."""
        return self._scale * self.stimulus(s) @ self.response(x).T


class CriticLearner(Learner):
    """Trains a critic on the first `length` scored steps of each trial, standardised as a learned channel's are."""

    def __init__(
        self,
        name: str,
        objective: ContrastiveSettings,
        length: int,
        split: Split,
        settings: TrainerSettings,
        seed: int,
    ) -> None:
        train = split.train
        with seeded_torch(seed):
            critic = BilinearCritic(length * train.s.shape[2], length * train.x.shape[2], objective.width)
        data = TrialsDataModule(split, self.encode, settings.batch_size, seed, validate_in_bulk=False)
        super().__init__(name, critic, data, settings, seed)
        self.objective = objective
        self.diverged = False
        self._steps = slice(train.warmup, train.warmup + length)
        self._scalings = Scaling.standardising(train.s), Scaling.standardising(train.x)
        self._batch = min(settings.batch_size, len(train))
        self._log_average: Tensor | None = None

    @property
    def most_seconds(self) -> float:
        """The rough time of all epochs on one core, at a fixed cost a step, since a critic takes a trial at once."""
        return self.most_epochs * self.data.steps_per_epoch * 8e-3

    def get_extra_state(self) -> tuple[Tensor | None, bool]:
        return self._log_average, self.diverged

    def set_extra_state(self, state: tuple[Tensor | None, bool]) -> None:
        self._log_average, self.diverged = state

    def encode(self, trials: Trials) -> list[Tensor]:
        pairs = zip(self._scalings, (trials.s, trials.x), strict=True)
        return [scaling(values[:, self._steps]).flatten(1) for scaling, values in pairs]

    def loss(self, module: nn.Module, batch: Sequence[Tensor]) -> Tensor:
        """Return minus the estimate, in nats."""
        scores = module(*batch)
        if not (isinstance(self.objective, Mine) and torch.is_grad_enabled()):
            return -trial_values(scores, self.objective).mean()
        # The gradient of ln Z divides by Z. One batch's Z would bias it, so a moving average stands in.
        log_partition = _log_partition(scores)
        decay = self.objective.average_decay
        now = log_partition.detach()
        before = now if self._log_average is None or decay == 1 else self._log_average
        self._log_average = now + torch.log((1 - decay) * (before - now).clamp(max=50).exp() + decay)
        corrected = (log_partition - self._log_average).exp()
        return now + corrected - corrected.detach() - scores.diagonal().mean()

    def check_progress(self, train_loss: float, final: bool) -> bool:
        """Whether training may go on. A critic that diverges is stopped and reported, and its best weights are used."""
        runaway = isinstance(self.objective, Mine) and -train_loss > ceiling(self.objective, self._batch)
        self.diverged |= runaway or not train_loss < self.untrained_loss + 10
        return not self.diverged


def trial_values(scores: Tensor, objective: ContrastiveSettings) -> Tensor:
    """One number for each trial, whose mean is the estimate and whose spread gives its error."""
    if isinstance(objective, InfoNce):
        return scores.log_softmax(dim=1).diagonal() + math.log(len(scores))
    if isinstance(objective, Smile):
        scores = scores.clamp(-objective.clip, objective.clip)
    log_partition = _log_partition(scores)
    with torch.no_grad():
        shares = (_off_diagonal(scores) - log_partition).exp() / (len(scores) - 1)
        influence = shares.sum(dim=0) + shares.sum(dim=1) - 2
    return scores.diagonal() - log_partition - influence


def ceiling(objective: ContrastiveSettings, trials: int) -> float:
    """Return the most nats that the objective can measure with so many `trials` in a batch."""
    if isinstance(objective, InfoNce):
        return math.log(trials)
    pairs = math.log(trials * (trials - 1))
    return min(2 * objective.clip, pairs) if isinstance(objective, Smile) else pairs


def _off_diagonal(scores: Tensor) -> Tensor:
    return scores.masked_fill(torch.eye(len(scores), dtype=torch.bool, device=scores.device), -math.inf)


def _log_partition(scores: Tensor) -> Tensor:
    """Return ln Z, the log of the mean of exp(score) over the false pairs."""
    return _off_diagonal(scores).logsumexp(dim=(0, 1)) - math.log(len(scores) * (len(scores) - 1))
