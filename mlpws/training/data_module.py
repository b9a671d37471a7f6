"""The DataModule through which every dataset reaches Lightning."""

import math
from collections.abc import Callable, Iterator, Sequence

import torch
from pytorch_lightning import LightningDataModule
from torch import Tensor

from mlpws.core.trials import Split, Trials

_VALIDATION_BATCH_STEPS = 16_384  # of all trials in a batch; without gradients, large batches are quicker


class Batches:
    """Slices of tensors that are already in memory, at a fraction of a DataLoader's cost a batch."""

    def __init__(self, tensors: Sequence[Tensor], size: int, shuffler: torch.Generator | None = None) -> None:
        self._tensors, self._size, self._shuffler = tensors, size, shuffler

    def __len__(self) -> int:
        return math.ceil(len(self._tensors[0]) / self._size)

    def __iter__(self) -> Iterator[tuple[Tensor, ...]]:
        count = len(self._tensors[0])
        order = torch.arange(count)
        if self._shuffler is not None:
            order = torch.randperm(count, generator=self._shuffler)
        # Batches of even size: a last batch of one or two trials would give a wild gradient.
        for rows in order.tensor_split(len(self)):
            yield tuple(tensor[rows] for tensor in self._tensors)


class TrialsDataModule(LightningDataModule):
    """Serves a split's training and validation trials. Its test trials are out of training's reach.

    `encode` turns trials into the tensors of a batch. A loss that depends on the size of the batch, as a critic's does,
    must not `validate_in_bulk`.
    """

    def __init__(
        self,
        split: Split,
        encode: Callable[[Trials], Sequence[Tensor]],
        batch_size: int,
        seed: int,
        validate_in_bulk: bool = True,
    ) -> None:
        super().__init__()
        self.train, self._validation = split.train, split.validation
        self._encode, self._batch_size = encode, batch_size
        self._shuffler = torch.Generator().manual_seed(seed)
        bulk = _VALIDATION_BATCH_STEPS // split.validation.s.shape[1] if validate_in_bulk else 0
        self._validation_batch_size = max(batch_size, bulk)

    @property
    def steps_per_epoch(self) -> int:
        return math.ceil(len(self.train) / self._batch_size)

    @property
    def digests(self) -> tuple[str, str]:
        return self.train.digest, self._validation.digest

    def state_dict(self) -> dict[str, Tensor]:
        return {"shuffler": self._shuffler.get_state()}

    def load_state_dict(self, state: dict[str, Tensor]) -> None:
        self._shuffler.set_state(state["shuffler"])

    def train_dataloader(self) -> Batches:
        return Batches(self._encode(self.train), self._batch_size, self._shuffler)

    def val_dataloader(self) -> Batches:
        return Batches(self._encode(self._validation), self._validation_batch_size)
