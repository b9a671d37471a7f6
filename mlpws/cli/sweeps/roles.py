"""What a sweep wants of one job. This imports nothing numerical."""

from enum import Enum, auto
from typing import Any

from hydra.types import RunMode

_GRID_SWEEPERS = "BasicSweeper", "GridsSweeper", "PairsSweeper"  # any other searches by the jobs' outcomes


class Role(Enum):
    """What a job is for within its sweep, which decides what it scores and what it hands back."""

    PLAIN = auto()  # a single run, or a job of a grid
    LOSS_TRIAL = auto()  # one try of a search for the lowest validation loss
    RATE_TRIAL = auto()  # one try of a search for the highest rate
    WINNER = auto()  # the best of those tries, to be estimated again


def role_of(runtime: Any) -> Role:
    """Tell a job's role from Hydra's own part of its config."""
    if runtime.mode != RunMode.MULTIRUN or runtime.sweeper["_target_"].endswith(_GRID_SWEEPERS):
        return Role.PLAIN
    if not runtime.sweeper["_target_"].endswith(".RateSweeper"):
        return Role.LOSS_TRIAL
    return Role.RATE_TRIAL if int(runtime.job.num) < runtime.sweeper.n_trials else Role.WINNER
