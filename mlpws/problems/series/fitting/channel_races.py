"""Running the channel races that serve a run's folds."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from mlpws.io.context import Context
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.fitting.unseen_data import channel_race_data, race_name, served_folds
from mlpws.runtime import seeds
from mlpws.runtime.progress import progress_bar
from mlpws.runtime.resuming.stages import remembered
from mlpws.runtime.workers import in_workers
from mlpws.search.channels.race import channel_race
from mlpws.search.channels.recipe_fitting import FittedRecipe, RecipeFitter
from mlpws.search.channels.scope import Scope
from mlpws.search.channels.views import without_constants
from mlpws.search.race import Race
from mlpws.settings.models import AutoModel, OutputName
from mlpws.settings.run import Method


@dataclass(frozen=True)
class ChannelChoice:
    """The channel race that serves some folds."""

    folds: Sequence[int]
    scope: Scope
    race: Race[FittedRecipe]
    name: str  # in a result's table of races

    @property
    def winner(self) -> FittedRecipe:
        return self.race.winner


def channel_races(
    data: Dataset,
    method: Method,
    output: OutputName,
    context: Context,
    may_shift: bool,
    count: int | None = None,
) -> list[ChannelChoice]:
    """Run the races side by side, or only the first `count` of them. Hidden layers run only for `model=auto`."""
    served, scopes = served_folds(data)[:count], []
    for folds in served:
        race_data = channel_race_data(data, folds, may_shift)
        seed = seeds.torch_seed(method.seed, data.fold_name("race", folds[0]))
        kept = without_constants(race_data.split.train.x, output)
        scopes.append(Scope(RecipeFitter(race_data, kept, seed, method.trainer.max_epochs), output))

    def run_all() -> list[Race[FittedRecipe]]:
        run, races = partial(channel_race, has_layers=isinstance(method.model, AutoModel)), []
        seconds = sum(0.5 + 1e-4 * scope.train.x.size for scope in scopes)
        with (
            in_workers(run, scopes, portable_seconds=seconds) as outcomes,
            progress_bar("Racing channels" if context.progress else None, len(scopes), "race") as bar,
        ):
            for race in outcomes:
                races.append(race)
                bar.update()
        return races

    races = remembered(context.checkpoints, run_all, "races", data.digest, method, output, may_shift, count)
    return [
        ChannelChoice(folds, scope, race, race_name("channel", folds, len(data.folds)))
        for folds, scope, race in zip(served, scopes, races, strict=True)
    ]
