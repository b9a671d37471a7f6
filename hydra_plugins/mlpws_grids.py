"""Hydra sweepers that run several grids as one sweep: curves that do not share their options, or pairs of signals.

Hydra loads sweepers from this namespace only.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.core.plugins import Plugins
from hydra.errors import HydraException
from hydra.plugins.sweeper import Sweeper
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig, ListConfig

Grid = dict[str, list[str]]  # the values of each key, as they would be typed


class GridsSweeper(Sweeper):
    """A sweeper that runs the jobs of several grids, each of which is written like `hydra.sweeper.params`."""

    def __init__(self, grids: Sequence[Mapping[str, Any]]) -> None:
        self._grids = [parsed([f"{key}={values}" for key, values in grid.items()]) for grid in grids]

    def setup(self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig) -> None:
        self.hydra_context = hydra_context
        self.config = config
        self.launcher = Plugins.instance().instantiate_launcher(hydra_context, task_function, config)

    def sweep(self, arguments: list[str]) -> list[Any]:
        assert self.launcher is not None
        jobs = expanded(self._grids, parsed(arguments))
        self.validate_batch_is_legal(jobs)
        return [job.return_value for job in self.launcher.launch(jobs, initial_job_idx=0)]


class PairsSweeper(GridsSweeper):
    """A sweeper with a grid for each ordered pair of `signals`. If `conditional`, the others are its covariates."""

    def __init__(self, signals: Sequence[str], conditional: bool) -> None:
        self._signals = [str(name) for name in signals]
        self._is_conditional = conditional

    def sweep(self, arguments: list[str]) -> list[Any]:
        assert self.config is not None
        common = self.config.dataset.get("given")
        if not isinstance(common, ListConfig):
            common = [] if common is None else [common]
        self._grids = []
        for pair in itertools.permutations(self._signals, 2):
            grid = {"dataset.stimulus": [_quoted(pair[0])], "dataset.response": [_quoted(pair[1])]}
            others = [name for name in self._signals if self._is_conditional and name not in pair]
            if given := [*others, *common]:
                grid["dataset.given"] = [f"[{','.join(map(_quoted, given))}]"]
            self._grids.append(grid)
        return super().sweep([word for word in arguments if not word.startswith("dataset.given=")])


def _quoted(name: object) -> str:
    return QuotedString(str(name), Quote.single).with_quotes()


def parsed(arguments: list[str]) -> Grid:
    """Return the grid that some overrides describe."""
    grid = {}
    for override in OverridesParser.create().parse_overrides(arguments):
        if override.is_interval_sweep():
            raise HydraException(f"{override.input_line} is a continuous range; list its values")
        is_sweep = override.is_sweep_override()
        values = override.sweep_string_iterator() if is_sweep else [override.get_value_element_as_str()]
        grid[override.get_key_element()] = list(values)
    return grid


def expanded(grids: Sequence[Grid], given: Grid) -> list[list[str]]:
    """Return the overrides of each job of the grids, without repeats.

    Values that the user has `given` select among the jobs if the grids have them, and otherwise replace the grids' own.
    """
    selecting = [key for key in given if set(given[key]) <= {v for grid in grids for v in grid.get(key, ())}]
    jobs = {}
    for grid in grids:
        merged = grid | given
        merged |= {key: [v for v in grid[key] if v in given[key]] for key in selecting if key in grid}
        for values in itertools.product(*merged.values()):
            job = [f"{key}={value}" for key, value in zip(merged, values, strict=True)]
            jobs[frozenset(job)] = job
    if not jobs:
        raise HydraException(
            f"No job of this experiment has those values of {' and '.join(selecting)} together"
        )
    return list(jobs.values())
