"""Which changes of a channel a race tries again."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest

from mlpws.search.channels.experience import Experience
from mlpws.search.channels.recipes import Recipe
from mlpws.search.race import Candidate, Race, select

MARGIN = 0.01


class Fit(NamedTuple):
    recipe: Recipe
    merit: float


class Search:
    """A race whose candidates get the scores that a test gives them."""

    def __init__(self):
        self.race = Race()
        self.experience = Experience(self.race)
        self._enter(Fit(Recipe(("poisson",), 0, 8, 8, 4, drives=2, is_bent=True), 0.0))

    def tries(self, gain, **change):
        """Whether this change of the leader is tried. If so, it gains as much."""
        leader = self.race.winner
        recipes = self.experience.worth_trying([replace(leader.recipe, **change)])
        for recipe in recipes:
            self._enter(Fit(recipe, leader.merit + gain))
        return bool(recipes)

    def _enter(self, fit):
        candidate = Candidate.of(fit.recipe.name, fit.recipe.size(1), lambda: fit)
        select([candidate], lambda each: np.full(10, each.merit), margin=lambda _: MARGIN, race=self.race)


@pytest.mark.parametrize(("gain", "goes_on"), [(10 * MARGIN, True), (1.5 * MARGIN, False)])
def test_a_channel_grows_further_only_after_a_clear_gain(gain, goes_on):
    search = Search()
    assert search.tries(gain, drives=3)
    assert search.race.winner.recipe.drives == 3
    assert search.tries(0, drives=5) == goes_on


def test_a_channel_gets_simpler_for_as_long_as_that_loses_nothing():
    search = Search()
    assert all(search.tries(0, shift=shift) for shift in (1, 2, 3))


def test_a_simplification_that_lost_waits_until_the_leader_has_gained_more_than_that():
    search = Search()
    assert search.tries(-1, is_bent=False)
    assert search.tries(0.6, drives=3)
    assert not search.tries(0, is_bent=False)
    assert search.tries(0.6, drives=5)
    assert search.tries(0, is_bent=False)


def test_a_larger_channel_that_lost_badly_is_tried_again_after_any_clear_gain():
    search = Search()
    assert search.tries(-1, drives=3)
    assert search.tries(0.1, is_response_warped=True)
    assert search.tries(0, drives=3)
