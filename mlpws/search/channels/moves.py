"""The moves of the channel race. Each proposes recipes that differ from the leader's in one respect.

`ROUND` and `LAST_STEP`, at the end, give their order. docs/architecture.md lists what each was measured to gain.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from mlpws.core.parts import Part
from mlpws.core.policy import POLICY
from mlpws.models.outputs.kinds import DENSITIES
from mlpws.models.solvers.channels.drives import drives_of
from mlpws.search.channels import views
from mlpws.search.channels.recipe_fitting import FittedRecipe
from mlpws.search.channels.recipes import Recipe, StimulusWarp
from mlpws.search.channels.scope import Scope

FIRST_LAGS = 8
_MOST_LAGS = 72
_MOST_PIECES = 8
_GROWTH = 3  # of a reach or a number of pools, from one neighbour to the next
# Times the leader's cost, for an output whose fit would outlast the race. It would get one slice, and needs several.
_DEAREST_OUTPUT = 3
# With hidden layers each column reads all others, so the weights grow with their square. For 50 and 251 real cells,
# the layers gained nothing, and took a fifth and three fifths of the race.
_MOST_LAYERED_COLUMNS = 32

Recipes = Iterator[Recipe]
Proposer = Callable[[Scope, FittedRecipe], Recipes]


@dataclass(frozen=True)
class ChannelMove(Part):
    propose: Proposer


def _move(reason: str) -> Callable[[Proposer], ChannelMove]:
    """Make a function a move, which takes the function's name."""
    return lambda propose: ChannelMove(f"channel.{propose.__name__}", reason, propose)


@_move("A stimulus of many features, of which few weighted sums matter")
def directions(scope: Scope, leader: FittedRecipe) -> Recipes:
    recipe = leader.recipe
    # The filters of a leader that has found nothing are noise, and would lead away from what is yet to be found.
    if (
        scope.features == 1
        or recipe.pieces > 1
        or recipe.rectified
        or not scope.judge.has_found_information(leader)
    ):
        return
    _, sizes = views.directions_of(leader.cascade, leader.view.of(scope.train).s)
    for count in sorted({1, *views.counts_of(sizes)}):
        if count > scope.features / 2:
            break
        warps: set[StimulusWarp] = {"none"}
        if scope.is_stimulus_misshapen:
            warps |= {"directions", recipe.warp} if count > 1 else {"directions"}
        for warp in sorted(warps):
            yield replace(recipe, directions=count, warp=warp)


@_move("A nonlinear response, or many cells that share a few filters")
def drives(scope: Scope, leader: FittedRecipe) -> Recipes:
    recipe, columns = leader.recipe, len(leader.recipe.outputs)
    if recipe.directions and recipe.drives > recipe.directions:
        yield replace(recipe, drives=recipe.directions)  # the spare ones may only have mended a poor view
    if recipe.is_bent:
        yield replace(recipe, drives=recipe.drives + 1 + recipe.drives // 3)
        # As many straight drives as columns are the same as a filter for each column.
        yield replace(recipe, is_bent=False, drives=recipe.drives if recipe.drives < columns else 0)
    elif recipe.drives:
        yield replace(recipe, is_bent=True)
        yield replace(recipe, drives=(recipe.drives + 1) % columns)
    else:
        train = scope.fitter.seen(recipe, leader.view).train
        few = views.counts_of(drives_of(leader.cascade, train).std(axis=(0, 1)))[0]
        counts = {1, min(few, 4)}
        # One bent drive gains nothing where the first filter acts linearly, and so would never lead to a second.
        if scope.judge.has_found_information(leader) and not scope.fitter.is_plainly_normal(leader):
            counts.add(2)
        for count in sorted(counts):
            yield replace(recipe, drives=count, is_bent=True)
        if few <= columns / 2:
            yield replace(recipe, drives=few)


@_move("A response that was recorded through a rising function, such as a logarithm")
def warped_response(scope: Scope, leader: FittedRecipe) -> Recipes:
    if scope.warpable_outputs and not scope.fitter.is_plainly_normal(leader):
        is_warped = leader.recipe.is_response_warped
        yield replace(leader.recipe, is_response_warped=not is_warped, outputs=scope.warpable_outputs[0])


@_move("Noise of another shape than the usual one")
def outputs(scope: Scope, leader: FittedRecipe) -> Recipes:
    recipe = leader.recipe
    if scope.fitter.is_plainly_normal(leader):
        return
    most_seconds = max(POLICY.race_seconds, _DEAREST_OUTPUT * scope.seconds(recipe))
    for each in scope.outputs_for(recipe):
        if scope.seconds(replace(recipe, outputs=each)) <= most_seconds:
            yield replace(recipe, outputs=each)
    if recipe.is_response_warped:  # which may have been standing in for heavy tails
        for each in scope.output_choices:
            if {"student", "joint_student"} & set(each):
                yield replace(recipe, outputs=each, is_response_warped=False)


@_move("Cells that share noise")
def pools(scope: Scope, leader: FittedRecipe) -> Recipes:
    recipe, columns = leader.recipe, len(leader.recipe.outputs)
    if columns > 1:
        yield replace(recipe, pools=min(_GROWTH * max(recipe.pools, 1), columns))


@_move("A response that reads only the present")
def no_memory(scope: Scope, leader: FittedRecipe) -> Recipes:
    if leader.recipe.traces:
        yield replace(leader.recipe, lags=1, history=1, traces=0, rectified=0, contrast=0)


@_move("A filter with fine detail far back")
def longer_filter(scope: Scope, leader: FittedRecipe) -> Recipes:
    yield replace(leader.recipe, lags=_more_lags(scope, leader.recipe.lags, _MOST_LAGS * scope.frame_steps))


@_move("A response whose own past matters in fine detail far back")
def longer_history(scope: Scope, leader: FittedRecipe) -> Recipes:
    history = _more_lags(scope, leader.recipe.history, _MOST_LAGS)
    yield replace(leader.recipe, lags=max(leader.recipe.lags, history), history=history)


def _more_lags(scope: Scope, lags: int, most: int) -> int:
    return scope.affordable_lags(max(min(_GROWTH * lags, most), lags))


@_move("A response to motion or to change, wherever it is and whichever way it goes")
def contrast(scope: Scope, leader: FittedRecipe) -> Recipes:
    recipe = leader.recipe
    if scope.features == 1 or recipe.rectified or recipe.pieces > 1 or recipe.traces < 2:
        return
    if scale := scope.fitter.contrast_scale(leader):
        yield replace(recipe, rectified=1, contrast=scale)


@_move("A response that a strong stimulus tires, as by a moving threshold or a control of the gain")
def adaptation(scope: Scope, leader: FittedRecipe) -> Recipes:
    recipe = leader.recipe
    is_straight = not recipe.is_bent and set(recipe.outputs) <= set(DENSITIES)
    if (
        is_straight
        or recipe.contrast
        or recipe.lags == 1
        or recipe.pieces > 1
        or not scope.judge.has_found_information(leader)
    ):
        return
    yield replace(recipe, rectified=min(recipe.rectified + 1, 2))
    if not recipe.rectified and len(recipe.outputs) == 1:
        # Further drives may only have been standing in for the adaptation.
        yield replace(recipe, rectified=1, drives=1, is_bent=True)


@_move("A nonlinearity that comes before the filter, such as a preference for the middle one of three levels")
def pieces(scope: Scope, leader: FittedRecipe) -> Recipes:
    if leader.recipe.rectified:
        return
    s = leader.view.of(scope.train).s
    levels = max((len(np.unique(feature[:, :8])) for feature in s.T), default=0)
    count = min(levels - 1, _MOST_PIECES, POLICY.columns // _MOST_PIECES // max(s.shape[2], 1))
    yield replace(leader.recipe, pieces=max(count, 1))


@_move("A response that starts a step before or after its correlations show it")
def shifts(scope: Scope, leader: FittedRecipe) -> Recipes:
    recipe = leader.recipe
    if recipe.shift < 0:  # a response is taken to lead only if that gains something
        yield replace(recipe, shift=min(scope.fitter.race_data.shifts[-1], 0))
    if scope.judge.has_found_information(leader):
        yield _shifted(scope, recipe, -1)
        if recipe.is_bent:
            yield _shifted(scope, recipe, 1)


def _shifted(scope: Scope, recipe: Recipe, steps: int) -> Recipe:
    """Return the recipe at another shift, with a filter that reaches back as far as before."""
    allowed = scope.fitter.race_data.shifts
    shift = int(np.clip(recipe.shift + steps, allowed[0], allowed[-1]))
    lags = max(recipe.lags + recipe.shift - shift, min(recipe.lags, FIRST_LAGS))
    return replace(recipe, shift=shift, lags=lags)


@_move("A feature with a nonlinear effect, which the directions of a linear leader have dropped")
def whole_stimulus(scope: Scope, leader: FittedRecipe) -> Recipes:
    recipe = leader.recipe
    is_affordable = scope.features * (recipe.lags + recipe.traces) <= POLICY.columns / 4
    if recipe.directions and is_affordable:
        warp: StimulusWarp = "none" if recipe.warp == "none" else "features"
        count = max(recipe.drives, recipe.directions + 1)
        yield replace(recipe, directions=None, warp=warp, drives=count, is_bent=True)


@_move("Interactions on top of what the leader has found")
def layers_on_top(scope: Scope, leader: FittedRecipe) -> Recipes:
    recipe = leader.recipe
    if len(recipe.outputs) > _MOST_LAYERED_COLUMNS:
        return
    yield replace(recipe, layers="dense")
    # The leader may have kept a past that nothing else shows, among whose idle inputs the layers would get lost.
    has_idle_past = scope.fitter.race_data.split.timing.lags == 1 and recipe.lags > 1
    if has_idle_past and recipe.is_bent:
        plain = replace(_plain(scope, recipe), outputs=recipe.outputs, pools=recipe.pools)
        yield replace(plain, layers="dense", lags=1, history=1, traces=0)


@_move("An interaction, after which a sum of several drives or pieces only strains")
def layers_for_drives(scope: Scope, leader: FittedRecipe) -> Recipes:
    recipe = leader.recipe
    if (
        recipe.is_bent
        and max(recipe.drives, recipe.pieces) > 1
        and len(recipe.outputs) <= _MOST_LAYERED_COLUMNS
    ):
        yield replace(_plain(scope, recipe), layers="dense", outputs=recipe.outputs, pools=recipe.pools)


@_move("A dependence that no single lag shows, such as a parity")
def wide_layers(scope: Scope, leader: FittedRecipe) -> Recipes:
    if not scope.judge.has_found_information(leader):
        lags, history = scope.affordable_lags(FIRST_LAGS), scope.affordable_lags(FIRST_LAGS // 2)
        yield replace(_plain(scope, leader.recipe), lags=lags, history=history, traces=0, layers="wide")


def _plain(scope: Scope, recipe: Recipe) -> Recipe:
    """Return a linear model with the usual output, and with the view and the reach of this recipe."""
    return replace(
        recipe,
        outputs=scope.outputs_for(recipe)[0],
        drives=0,
        is_bent=False,
        pools=0,
        pieces=1,
        rectified=0,
        contrast=0,
    )


# The moves of one line are tried together, and again for as long as one of them wins.
ROUND = (
    (directions,),
    (contrast,),
    (drives,),
    (directions,),
    (warped_response, outputs),
    (pools,),
    (drives,),
    (adaptation,),
    (shifts,),  # before the reach grows, since at a wrong shift a long filter wins by making up for it
    (no_memory, longer_filter, longer_history),
    (pieces,),
    (whole_stimulus,),
)
# Hidden layers stand on a cascade, which has to be settled first.
LAST_STEP = (layers_on_top, layers_for_drives, wide_layers)
