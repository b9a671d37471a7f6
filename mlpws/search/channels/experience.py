"""What a channel race has learned of each kind of change, so that it does not repeat those that gain nothing."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

from mlpws.search.channels.recipe_fitting import FittedRecipe
from mlpws.search.channels.recipes import Recipe, Size
from mlpws.search.race import WORTH_AGAIN, Race

# Margins that a step to a larger channel has to gain for another such step, which gains less and costs more.
_WORTH_ANOTHER_STEP = 2.5
# The fields of a recipe that moves change step by step. Of these, only the direction of a change is remembered.
_STEPPED = {"shift", "lags", "history", "drives", "pools"}

Change = frozenset[tuple[str, Any]]  # the fields in which a recipe differs from the leader's, and how


class _Attempt(NamedTuple):
    """A candidate, and the mean score and the size of the leader that proposed it."""

    name: str
    score_to_beat: float
    size_to_beat: Size


@dataclass(frozen=True)
class Experience:
    """The latest attempt at each kind of change in one race."""

    race: Race[FittedRecipe]
    _latest: dict[Change, _Attempt] = field(default_factory=dict)

    def worth_trying(self, recipes: Iterable[Recipe]) -> list[Recipe]:
        """Return those of the leader's neighbours that have a chance, and note them as attempted."""
        leader, known = self.race.leader, {each.name for each in self.race.entries}
        changes = {each: _change(leader.fit.recipe, each) for each in recipes if each.name not in known}
        hopeful = [recipe for recipe, change in changes.items() if self._has_chance(change)]
        for recipe in hopeful:
            self._latest[changes[recipe]] = _Attempt(recipe.name, float(leader.scores.mean()), leader.size)
        return hopeful

    def _has_chance(self, change: Change) -> bool:
        """Whether a change is new, or did well last time, or the leader has clearly improved since."""
        race, attempt = self.race, self._latest.get(change)
        entry = next((each for each in race.ranked if attempt and each.name == attempt.name), None)
        if attempt is None or entry is None:
            return True
        gain = entry.scores.mean() - attempt.score_to_beat
        is_simpler = entry.size < attempt.size_to_beat
        if (is_simpler and entry is race.leader) or gain > _WORTH_ANOTHER_STEP * race.margin:
            return True
        since = race.leader.scores.mean() - attempt.score_to_beat - max(gain, 0)
        # What a simpler channel lacked, it will lack again. A larger one may only have been misled, as by heavy tails.
        lacked = -gain if is_simpler else 0
        return bool(since > max(WORTH_AGAIN * race.margin, lacked))


def _change(old: Recipe, new: Recipe) -> Change:
    values = ((each.name, getattr(old, each.name), getattr(new, each.name)) for each in fields(Recipe))
    return frozenset(
        (name, after > before if name in _STEPPED else after)
        for name, before, after in values
        if after != before
    )
