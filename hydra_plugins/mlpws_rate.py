"""A Hydra sweeper that seeks the highest rate with Optuna, and then estimates its winner again on fresh trials.

Hydra loads sweepers from this namespace only. It imports them all at every start, so Optuna is imported late.
"""

from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.utils import JobStatus
from hydra.plugins.sweeper import Sweeper
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig

from mlpws.core.errors import MlpwsError


class RateSweeper(Sweeper):
    """Hydra's Optuna sweeper, whose `options` it takes, with one more job after the last of its trials."""

    def __init__(self, **options: Any) -> None:
        self._options = options

    def setup(self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig) -> None:
        from hydra_plugins.hydra_optuna_sweeper.optuna_sweeper import OptunaSweeper

        from mlpws.cli.optuna_storage import prepare_storage

        if isinstance(storage := self._options["storage"], str):
            prepare_storage(storage)
        self.config = config
        self._optuna = OptunaSweeper(**self._options)
        self._optuna.setup(hydra_context=hydra_context, task_function=task_function, config=config)
        self.launcher = self._optuna.sweeper.launcher

    def sweep(self, arguments: list[str]) -> None:
        from mlpws.cli.sweeps.directory import SweepDirectory

        assert self.config is not None
        assert self.launcher is not None
        preset = [f"{key}={values}" for key, values in (self._options["params"] or {}).items()]
        fixed = _fixed_overrides([*preset, *arguments])
        self._optuna.sweep(arguments)

        # The best of many noisy rates is too high, so Optuna's own figure is not kept even if the last job fails.
        sweep, seed = SweepDirectory(Path(self.config.hydra.sweep.dir)), self.config.seed + 1
        best = sweep.search_results()["best_params"]
        results = {
            "name": "rate",
            "best_params": best,
            "fresh_seed": seed,
            "launch": sweep.manifest()["launch"],
        }
        sweep.write_search_results(results)
        winner = [f"{key}={value}" for key, value in (fixed | best | {"seed": seed}).items()]
        (job,) = self.launcher.launch([winner], initial_job_idx=self._options["n_trials"])
        if job.status == JobStatus.COMPLETED:
            results["best_value"] = job.return_value
            sweep.write_search_results(results)
        else:
            job.return_value  # noqa: B018  (which raises the job's error)


def _fixed_overrides(arguments: list[str]) -> dict[str, str]:
    """Return the keys that have one value in all jobs, after refusing a search that could not work."""
    overrides = {each.get_key_element(): each for each in OverridesParser.create().parse_overrides(arguments)}
    searched = [key for key, each in overrides.items() if each.is_sweep_override()]
    if not searched:
        raise MlpwsError("search=rate needs a range to search; give one, as in 'input.tau=interval(1,20)'.")
    if "seed" in searched:
        raise MlpwsError("search=rate would only find the luckiest seed; give the seed one value.")
    return {key: each.get_value_element_as_str() for key, each in overrides.items() if key not in searched}
