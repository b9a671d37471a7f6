"""The race for the model that tells a cell's dose: classifiers against channels, judged by the bound itself.

A *recipe* says how to fit one model, and a model's *evidence* is its ln Q(x | dose) for each cell and dose.
Cells are few, so each candidate is scored on all the cells of a race, in folds of the race's own. The best of each kind
then enter a blend, with the powers that give those cells the highest bound.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Literal, get_args

import numpy as np
import scipy.special

from mlpws.core.arrays import Flags, Floats, Integers
from mlpws.core.dose_cells import FEWEST_CELLS, Conditioning, DoseCells
from mlpws.core.policy import POLICY
from mlpws.core.standings import Standing
from mlpws.core.wording import counted
from mlpws.problems.doses.blending import best_powers, cell_information, evidence
from mlpws.problems.doses.components import Components
from mlpws.problems.doses.conditioning import slopes_on
from mlpws.problems.doses.plan import deal_to_folds, ranks_within_doses
from mlpws.problems.doses.posteriors import classifier, mixture_channel
from mlpws.runtime import seeds
from mlpws.runtime.abandoning import stop_if_abandoned
from mlpws.search.race import Candidate, select

# From some cells' components, `[cell, component]`, and their covariates to `[cell, dose]`.
Evidence = Callable[[Floats, Conditioning | None], Floats]
Kind = Literal["logistic regression", "Student-t channel", "neural classifier"]
# A move changes one field of the leader's recipe to the value before or after it in one of these three.
_COMPONENTS = 1, 2, 3, 5, 8, 12, 20, 32, 64
_PARTS = 1, 2, 4, 8
_SHRINKAGES = 0.01, 0.1, 1.0, 10.0
_HIDDEN = 16  # units of a neural classifier
_INNER_FOLDS = 3  # in which a candidate is scored on the cells of its race
_LEAST_WHOLE_SHARE = 0.25  # of every dose; a model of fewer would have twice the noise
RACE_CELLS = 4000  # the most that one race looks at, which bounds its time


@dataclass(frozen=True)
class Recipe:
    """How to fit one candidate."""

    kind: Kind
    components: int  # the principal components that it reads
    is_logarithmic: bool = False  # whether those are of the readings' logarithms
    shrinkage: float = 0.1  # a classifier's penalty, or how far a channel's covariances are pooled
    parts: int = 1  # of a channel's mixture
    only_whole_cells: bool = False  # whether it learns only from cells without gaps
    is_by_stratum: bool = False  # whether each level of the covariates has a model of its own

    @property
    def size(self) -> float:
        """The order in which a tie is won: fewer weights, then plain readings, then more shrinkage."""
        if self.kind == "neural classifier":
            width = _HIDDEN
        elif self.kind == "Student-t channel":
            width = self.parts + 1
        else:
            width = self.parts
        if self.is_by_stratum:
            width *= 2  # or more
        return self.components * width + (0.5 if self.is_logarithmic else 0.0) - 0.01 * self.shrinkage

    def __str__(self) -> str:
        text: str = self.kind
        if self.parts > 1:
            text += f" of {self.parts} parts"
        text += f" on {counted(self.components, 'component')}"
        if self.is_logarithmic:
            text += " of logarithms"
        text += f", shrinkage {self.shrinkage:g}"
        if self.only_whole_cells:
            text += ", fitted to whole cells"
        if self.is_by_stratum:
            text += ", for each level of the covariates"
        return text


@dataclass(frozen=True)
class Judged:
    """A recipe, with how well it told the doses of the cells in its race."""

    recipe: Recipe
    evidence: Floats  # [cell, dose], each from a fit that did not see that cell
    information: Floats  # [cell], at the best power


@dataclass(frozen=True)
class Blend:
    """The outcome of a race: models whose Q are multiplied, each raised to a power."""

    members: list[tuple[Recipe, float]]  # each with its power; none, if none beats chance
    cells: DoseCells  # of its race
    evidence: Floats  # [cell, dose]; for those cells, each from fits that did not see it
    table: Sequence[Standing] = ()

    def evidence_for(self, cells: DoseCells, train: DoseCells, seed: int) -> Floats:
        """Return the evidence in the readings of other cells, from the members fitted anew to `train`."""
        fitter = _Fitter(train, seed)
        total = np.zeros((len(cells), len(train.doses)))
        components = cache(
            lambda is_logarithmic: _CellComponents(fitter.projection(is_logarithmic), cells, seed)
        )
        for recipe, power in self.members:
            fit = fitter.fitted(recipe, np.ones(len(train), bool))
            total += power * components(recipe.is_logarithmic).evidence(
                fit, recipe.components, np.ones(len(cells), bool)
            )
        return total


def dose_race(cells: DoseCells, seed: int, name: str) -> Blend:
    """Race the recipes on these cells, and blend the best of each kind. `name` is the race's in the table."""
    cells = at_most(cells, RACE_CELLS, seed)
    fitter = _Fitter(cells, seed)
    most = min(cells.x[0].size, len(cells) // 2)
    sizes = sorted({min(each, most) for each in _COMPONENTS})

    def candidates(recipes: Iterable[Recipe]) -> list[Candidate[Judged]]:
        return [Candidate.of(str(each), each.size, partial(fitter.judged, each)) for each in recipes]

    def neighbours(key: str, values: Sequence[object], leader: Judged) -> list[Candidate[Judged]]:
        if key == "parts" and leader.recipe.kind != "Student-t channel":
            return []
        place = values.index(getattr(leader.recipe, key))
        nearest = values[max(place - 1, 0) : place + 2]
        return candidates(replace(leader.recipe, **{key: each}) for each in nearest)  # type: ignore[arg-type]

    def other_kinds(leader: Judged) -> list[Candidate[Judged]]:
        same = replace(leader.recipe, parts=1, shrinkage=0.1)
        kinds = [replace(same, kind=each) for each in get_args(Kind) if each != same.kind]
        return candidates([*kinds, replace(same, kind="Student-t channel", parts=2)])

    first = [
        Recipe("logistic regression", min(5, most)),
        Recipe("Student-t channel", min(5, most)),
        # A dose may show only in a faint component, so one classifier reads them all.
        Recipe("logistic regression", sizes[-1], shrinkage=1.0),
    ]
    has_strata = bool(cells.conditioning and np.ptp(cells.conditioning.strata))
    ladders: dict[str, Sequence[object]] = {
        "is_by_stratum": (False, True) if has_strata else (False,),
        "only_whole_cells": (False, True) if _has_enough_whole_cells(cells) else (False,),
        "is_logarithmic": (False, True),
        "components": sizes,
        "parts": _PARTS,
        "shrinkage": _SHRINKAGES,
    }
    race = select(
        candidates(first),
        lambda fit: fit.information,
        moves=[*(partial(neighbours, *each) for each in ladders.items()), other_kinds],
        margin=lambda fit: max(POLICY.negligible * fit.information.mean(), 1 / len(cells)),
    )
    best = {each.fit.recipe.kind: each.fit for each in reversed(race.ranked)}
    return replace(_blended(list(best.values()), cells), table=race.table(name))


def shortened(blend: Blend, steps: int, seed: int) -> Blend:
    """Return the blend for the first `steps` readings: the same members, with powers of their own.

    A neural classifier is slow to fit, and so stays only where it is the sole member.
    """
    cells = blend.cells.until(steps)
    fitter = _Fitter(cells, seed)
    members = [each for each, _ in blend.members]
    members = [each for each in members if each.kind != "neural classifier"] or members
    return _blended([fitter.judged(each) for each in members], cells) if members else blend


def at_most(cells: DoseCells, count: int, seed: int) -> DoseCells:
    """Return about `count` random cells, or all if they are no more. The doses with the most cells give some up."""
    if len(cells) <= count:
        return cells
    ranks = ranks_within_doses(cells.dose, seeds.generator(seed, "fewer cells"))
    return cells[ranks <= np.sort(ranks)[count]]


def _has_enough_whole_cells(cells: DoseCells) -> bool:
    """Whether some cells have gaps, and every dose has enough others to learn from."""
    whole = np.bincount(cells.dose, cells.is_whole, len(cells.doses))
    is_enough = whole >= np.maximum(_LEAST_WHOLE_SHARE * cells.counts, FEWEST_CELLS)
    return bool(is_enough.all() and not cells.is_whole.all())


def _blended(members: Sequence[Judged], cells: DoseCells) -> Blend:
    """Find the members' best powers, and drop those that get none."""
    stack = np.array([each.evidence for each in members])
    is_fair = _is_fairly_tested(cells)
    prior = np.broadcast_to(_prior(cells), stack.shape[1:])
    powers = best_powers(stack[:, is_fair], cells.dose[is_fair], prior[is_fair])
    kept = [(each.recipe, power) for each, power in zip(members, powers.tolist(), strict=True) if power]
    return Blend(kept, cells, np.tensordot(powers, stack, 1))


def _is_fairly_tested(cells: DoseCells) -> Flags:
    """Mark the cells whose dose occurs in several groups, or all cells if no dose does.

    Any other cell is scored by a model that has seen its own group, which would make that model look too good.
    """
    groups = cells.independent
    shared = [each for each in np.unique(cells.dose) if np.ptp(groups[cells.dose == each])]
    return np.isin(cells.dose, shared or cells.dose)


def _prior(cells: DoseCells) -> Floats:
    """Return the shares of the doses, with half a cell added so that none is zero; or each cell's own chances."""
    if cells.conditioning:
        return cells.conditioning.chances
    return (cells.counts + 0.5) / (cells.counts + 0.5).sum()


def _of_rows(conditioning: Conditioning | None, rows: Integers | Flags) -> Conditioning | None:
    return conditioning.taken(rows) if conditioning else None


class _CellComponents:
    """Some cells as the models read them, which is by their principal components.

    A cell with gaps also has several draws of what its gaps may have held.
    """

    def __init__(self, projection: Components, cells: DoseCells, seed: int) -> None:
        x, self._conditioning = cells.x, cells.conditioning
        self.components = projection.of(x)
        self._has_gaps = np.asarray(np.isnan(x).any(axis=(1, 2)))
        self._draws = projection.drawn(x[self._has_gaps], seeds.generator(seed, "gaps"))

    def evidence(self, fit: Evidence, size: int, cells: Flags) -> Floats:
        """Return a fit's evidence in the first `size` components of the marked `cells`.

        For a cell with gaps, the chances are averaged over the draws.
        """
        found = fit(self.components[cells, :size], _of_rows(self._conditioning, cells))
        draws = self._draws[:, cells[self._has_gaps], :size]
        if draws.size:
            rows = np.tile(np.flatnonzero(cells & self._has_gaps), len(draws))
            drawn = fit(draws.reshape(-1, draws.shape[2]), _of_rows(self._conditioning, rows))
            chances = scipy.special.softmax(drawn, axis=1)
            found[self._has_gaps[cells]] = np.log(chances.reshape(*draws.shape[:2], -1).mean(axis=0))
        return found - found.max(axis=1, keepdims=True)


class _Fitter:
    """A fitter of recipes to one table of cells. It works out their principal components once for all recipes."""

    def __init__(self, cells: DoseCells, seed: int) -> None:
        self._cells = cells
        self._seed = seed
        self._is_whole = cells.is_whole
        self.projection = cache(partial(Components.fitted, cells.x))  # by whether it is logarithmic
        self._cell_components = cache(
            lambda is_logarithmic: _CellComponents(self.projection(is_logarithmic), cells, seed)
        )

    def fitted(self, recipe: Recipe, train: Flags) -> Evidence:
        """Fit a recipe to the cells that `train` marks."""
        stop_if_abandoned()
        if recipe.only_whole_cells:  # except in a dose that has no others
            has_whole = np.bincount(self._cells.dose, train & self._is_whole) > 0
            train = train & (self._is_whole | ~has_whole[self._cells.dose])
        u = self._cell_components(recipe.is_logarithmic).components[train, : recipe.components]
        dose = self._cells.dose[train]
        known = _of_rows(self._cells.conditioning, train)
        if known is None:
            plain = self._model(recipe, u, dose)
            return lambda others, _: plain(others)
        slopes = slopes_on(known.regressors, u, dose)
        u = u - known.regressors @ slopes
        pooled = cache(partial(self._model, recipe, u, dose))

        @cache
        def model_of(stratum: int) -> Callable[[Floats], Floats]:
            own = known.strata == stratum
            return self._model(recipe, u[own], dose[own]) if own.sum() >= 2 * FEWEST_CELLS else pooled()

        def given_covariates(others: Floats, theirs: Conditioning | None) -> Floats:
            assert theirs
            others = others - theirs.regressors @ slopes
            if not recipe.is_by_stratum:
                return pooled()(others)
            found = np.empty((len(others), len(self._cells.doses)))
            for stratum in np.unique(theirs.strata).tolist():
                found[theirs.strata == stratum] = model_of(stratum)(others[theirs.strata == stratum])
            return found

        return given_covariates

    def _model(self, recipe: Recipe, u: Floats, dose: Integers) -> Callable[[Floats], Floats]:
        """Fit a recipe's kind of model to these components, and return what gives the evidence in others."""
        counts = np.bincount(dose, minlength=len(self._cells.doses)) + 0.01
        rng = seeds.generator(self._seed, "weights")
        if recipe.kind == "Student-t channel":
            fit = mixture_channel(u, dose, counts, recipe.parts, 10 * recipe.shrinkage * u.shape[1])
        elif recipe.kind == "neural classifier":
            fit = classifier(u, dose, counts, _HIDDEN, 3 * recipe.shrinkage, rng)
        else:
            fit = classifier(u, dose, counts, 0, recipe.shrinkage, rng)
        return lambda others: evidence(fit(others), counts)

    def judged(self, recipe: Recipe) -> Judged:
        """Score a recipe on every cell, by fits to the other inner folds."""
        cells = self._cells
        components = self._cell_components(recipe.is_logarithmic)
        found = np.empty((len(cells), len(cells.doses)))
        for is_held in (self._fold == each for each in np.unique(self._fold)):
            found[is_held] = components.evidence(self.fitted(recipe, ~is_held), recipe.components, is_held)
        prior = _prior(cells)
        (power,) = best_powers(found[None], cells.dose, prior)
        return Judged(recipe, found, cell_information(power * found, cells.dose, prior))

    @cached_property
    def _fold(self) -> Integers:
        """Each cell's inner fold. A dose that has only one group here is cut into runs, or it could not be learned."""
        dose, groups = self._cells.dose, self._cells.independent.copy()
        for own in (np.flatnonzero(dose == each) for each in np.unique(dose)):
            if not np.ptp(groups[own]):
                groups[own] = groups.max() + 1 + np.arange(len(own)) * _INNER_FOLDS // len(own)
        return deal_to_folds(dose, groups, _INNER_FOLDS, seeds.generator(self._seed, "race"))
