"""The race among channels: which recipes start, and how the moves' proposals become candidates."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from mlpws.core.parts import Part
from mlpws.core.policy import POLICY
from mlpws.search.channels.experience import Experience
from mlpws.search.channels.moves import FIRST_LAGS, LAST_STEP, ROUND, ChannelMove
from mlpws.search.channels.recipe_fitting import FittedRecipe
from mlpws.search.channels.recipes import Recipe
from mlpws.search.channels.scope import Scope
from mlpws.search.race import Candidate, Race, select

WARPED_START = Part("channel.warped_start", "A stimulus so skewed that no linear filter of it finds anything")
MOMENTS_START = Part("channel.moments_start", "A movie, with too many pixels for a regression on them all")
# Those that can win in place of a response's usual output.
OUTPUTS = {
    name: Part(f"output.{name}", reason)
    for name, reason in {
        "student": "Heavy-tailed noise",
        "joint_student": "Noise that is large or small in all columns at once",
        "skewed": "Lopsided noise",
        "mixture": "Noise with several peaks",
        "negative_binomial": "Counts that come in bursts",
        "discretised": "Regular counts, or the readings of a coarse converter",
        "categorical": "A few levels with chances of any shape",
        "inflated": "Values that pile up inside their range",
    }.items()
}


def channel_race(scope: Scope, has_layers: bool) -> Race[FittedRecipe]:
    """Race from a linear model through the rounds of moves, and then, if it `has_layers`, through the last step."""
    score, margin = scope.judge.score, scope.judge.margin
    race = Race[FittedRecipe]()
    experience = Experience(race)
    moves = [partial(_neighbours, scope, experience, together) for together in ROUND]
    select(_starters(scope), score, POLICY.race_seconds, moves, margin, race)
    leading_cascade = race.leader
    if has_layers:
        select(_neighbours(scope, experience, LAST_STEP, race.winner), score, margin=margin, race=race)
    # For hundreds of cells, each fit holds tens of megabytes.
    race.drop_fits_below(leading_cascade)
    return race


def linear_recipe(scope: Scope) -> Recipe:
    """Return a linear model with the usual output, at the shift and the reach that the correlations have shown."""
    train, timing = scope.train, scope.fitter.race_data.split.timing
    traces = max((train.warmup or train.length // 2).bit_length() - 2, 0)
    lags = scope.affordable_lags(timing.lags or FIRST_LAGS * scope.frame_steps)
    lags, history = max(lags, scope.affordable_lags(FIRST_LAGS)), scope.affordable_lags(FIRST_LAGS)
    return Recipe(scope.output_choices[0], timing.shift, lags, history, traces)


def _starters(scope: Scope) -> Iterator[Candidate[FittedRecipe]]:
    """Yield the linear model, and any other views of the stimulus for it."""
    plain = linear_recipe(scope)
    starts: list[tuple[Recipe, list[Part]]] = [(plain, [])]
    if scope.is_stimulus_misshapen:
        starts.append((replace(plain, warp="features"), [WARPED_START]))
    # The whole of so large a stimulus gets only part of that reach.
    is_large = scope.features > 1 and scope.features * (plain.lags + plain.traces) > POLICY.columns
    for recipe, parts in starts:
        yield _candidate(scope, recipe, None, parts)
        if is_large:
            yield _candidate(scope, replace(recipe, directions=0), None, [*parts, MOMENTS_START])


def _neighbours(
    scope: Scope, experience: Experience, moves: Sequence[ChannelMove], leader: FittedRecipe
) -> list[Candidate[FittedRecipe]]:
    """Return the candidates that these moves propose for this leader."""
    usual = {*scope.output_choices[0], *leader.recipe.outputs}
    candidates = []
    for move in moves:
        for recipe in experience.worth_trying(move.propose(scope, leader)):
            new_outputs = [part for name, part in OUTPUTS.items() if name in set(recipe.outputs) - usual]
            # A race is kept in checkpoints, which hold no functions.
            candidates.append(_candidate(scope, recipe, leader, [Part(move.name, move.reason), *new_outputs]))
    return candidates


def _candidate(
    scope: Scope, recipe: Recipe, parent: FittedRecipe | None, parts: Sequence[Part]
) -> Candidate[FittedRecipe]:
    seconds = scope.seconds(recipe) / 2
    return Candidate(
        recipe.name, recipe.size(scope.features), partial(scope.fitter.slices, recipe, parent), seconds, parts
    )
