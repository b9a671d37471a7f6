"""Work in progress, kept on disk so that a killed run can go on."""

import pickle
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from mlpws.files import written_atomically


@dataclass(frozen=True)
class Checkpoints:
    """Tensors and plain values under a key, which has to name all that they depend on."""

    directory: Path
    interval: float  # seconds between saves

    def within(self, part: str) -> "Checkpoints":
        return Checkpoints(self.directory / part, self.interval)

    def path(self, key: str) -> Path:
        return self.directory / f"{key}.pt"

    def load(self, key: str) -> Any:
        """None if there is no usable checkpoint, since the work can always be done again."""
        try:
            return torch.load(self.path(key), map_location="cpu", weights_only=True)
        except (OSError, EOFError, RuntimeError, LookupError, ValueError, pickle.UnpicklingError):
            return None

    def save(self, key: str, content: Any) -> None:
        with written_atomically(self.path(key)) as scratch, scratch.open("wb") as file:
            torch.save(content, file)
