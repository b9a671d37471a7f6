"""Scoring variants of a population on equal terms: without one cell, or with other responses to the same stimuli.

A race and a tuned filter for each variant would cost as much as the population's estimate. So the form of a cascade is
chosen once, for all cells, and so are each fold's view of the stimulus, its law and its filter. A variant only has the
weights fitted again. The whole population is one more variant, so that both sides of a difference take the same way.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.trials import Split, Trials
from mlpws.io.context import Context
from mlpws.io.results.record import Record
from mlpws.models.channels.learned import Learned
from mlpws.models.channels.view import View, viewed
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.fitting.bounds import as_seen
from mlpws.problems.series.fitting.channel_races import ChannelChoice, channel_races
from mlpws.problems.series.fitting.fold_law import BlurredLaw, law_for
from mlpws.problems.series.fitting.refitting import refit_of
from mlpws.problems.series.fitting.unseen_data import served_folds, unseen_split
from mlpws.problems.series.rate import secant_rates, secant_steps
from mlpws.problems.series.scoring.passes import ScoringPasses
from mlpws.runtime import seeds
from mlpws.search.channels.recipe_fitting import FittedRecipe
from mlpws.search.filters.judge import FEWEST_PARTICLES
from mlpws.search.filters.power import power_race
from mlpws.search.filters.race import TWISTED, WIDENED, with_twist
from mlpws.search.filters.twists import TwistFitter
from mlpws.settings.models import GlmModel
from mlpws.settings.run import Method
from mlpws.settings.smc import Bracketing, Scheme
from mlpws.smc.exact import Marginaliser, exact_instead
from mlpws.smc.filter import ParticleFilter

_PARTICLES_IN_ALL = 2  # times the population's own, which the variants of all cells share
# A variant's time grows with its cells. For more than these, all variants would take longer than the estimates do.
MOST_CELLS_IN_ALL_FOLDS = 16
_VALIDATING_ONE_IN = 5  # of the stretches that a fold does not test, as in any split


def in_fewer_folds(data: Dataset) -> Dataset:
    """Return the data at a fixed shift. A large population gets one fold for each race, which saves most fits."""
    races = served_folds(data)
    if len(data.cells) <= MOST_CELLS_IN_ALL_FOLDS or len(races) == len(data.folds):
        return data.with_folds(data.folds)
    folds = []
    for served in races:
        unseen = unseen_split(data, served)
        known = Trials.joined([unseen.train, unseen.validation])
        validates = np.unique(known.groups, return_inverse=True)[1] % _VALIDATING_ONE_IN == 1
        test = Trials.joined([data.folds[fold].test for fold in served])
        folds.append(Split(known[~validates], known[validates], test, unseen.timing))
    return data.with_folds(folds)


@dataclass(frozen=True)
class _Fold:
    """What all the variants of one fold share."""

    choice: ChannelChoice
    whole: FittedRecipe  # the fit to all cells, whose view of the stimulus and whose drives they start from
    law: BlurredLaw


@dataclass(frozen=True)
class Variants:
    """Gives the rate of each test trial for any responses to the population's stimuli."""

    method: Method
    folds: Sequence[_Fold]
    particles: int
    scheme: Scheme

    @classmethod
    def of(cls, data: Dataset, method: Method, population: Record, context: Context) -> "Variants":
        """Choose what the variants share. The `population`'s estimate says which filter it needed."""
        method = method.changed(model=GlmModel())  # for which a race tries no hidden layers
        folds = []
        for choice in channel_races(data, method, "auto", context, may_shift=False):
            for fold in choice.folds:
                whole = refit_of(data, method, "auto", fold, choice).solve().details
                folds.append(
                    _Fold(choice, whole, law_for(data, *as_seen(data, data.folds[fold], whole.channel)))
                )
        particles = max(_PARTICLES_IN_ALL * (population.particles or 0) // len(data.cells), FEWEST_PARTICLES)
        scheme = Scheme.model_validate(population.scheme) if population.particles else WIDENED
        return cls(method, folds, particles, scheme)

    def rates(self, data: Dataset, powers: Sequence[float] | None = None) -> tuple[Floats, list[float]]:
        """Return the rate of each test trial of a variant, and the power of each fold's channel.

        The `powers` are chosen unless they are given, or tempering is off. With particles, the rate is the middle
        between the pinned and the plain filter's, which is close to what many more particles would give.
        """
        seen, filters = [], []
        for fold, own in enumerate(self.folds):
            split, channel = as_seen(data, data.folds[fold], self._refitted(data, fold))
            first = ParticleFilter(own.law.process, channel, self.particles, WIDENED, blur=own.law.blur)
            seen.append(split)
            filters.append(self._with_scheme(first, split, data.hold, fold))
        smc = self.method.smc
        if not (isinstance(smc, Bracketing) and smc.tempering):
            powers = [1.0] * len(filters)
        elif powers is None:
            key = seeds.stream_key(self.method.seed, "power of variants")
            powers = [
                power_race(each, split.validation, key).power
                for each, split in zip(filters, seen, strict=True)
            ]
        marginalisers: list[Marginaliser] = []
        for each, split, power in zip(filters, seen, powers, strict=True):
            tempered = replace(each, power=power)
            marginalisers.append(exact_instead(tempered, split.test) or tempered)
        has_particles = any(isinstance(each, ParticleFilter) for each in marginalisers)
        passes = ScoringPasses(data.with_folds(seen), self.method, Context())
        curves = passes.run_together(marginalisers, dict.fromkeys([True, False] if has_particles else [True]))
        middle = np.nanmean([each.information for each in curves], axis=0)
        start, _ = secant_steps(data, self.method.rate_start)
        return secant_rates(middle, curves[0].steps, start, data.dt or 1.0), list(powers)

    def _refitted(self, data: Dataset, fold: int) -> Learned:
        """Fit the fold's recipe to a variant's responses, behind the view of the stimulus that all variants share."""
        own = self.folds[fold]
        view = own.whole.view.of_stimulus
        splits = [split.mapped(view.of) if place == fold else split for place, split in enumerate(data.folds)]
        refit = refit_of(data.with_folds(splits), self.method, "auto", fold, own.choice)
        recipe = replace(refit.recipe, directions=None, warp="none")
        # With no outputs, the parent lends only its drives. Its predictions lean on a cell that may be gone, and a fit
        # that starts from those can stall far from the best one.
        drives = replace(own.whole, recipe=replace(recipe, outputs=()), view=View())
        fit = refit.fitter.settled(recipe, drives, refit.margin / len(data.cells))
        return viewed(
            fit.inner, replace(view, constants=fit.view.constants, response_warp=fit.view.response_warp)
        )

    def _with_scheme(self, first: ParticleFilter, split: Split, hold: float, fold: int) -> ParticleFilter:
        """Give a filter the population's scheme. A twist has to foresee its own channel, and so is fitted again."""
        if self.scheme.proposal == "prior":
            return replace(first, scheme=self.scheme)
        if exact_instead(first, split.test):
            return first
        rng = seeds.generator(self.method.seed, f"twist of variants {fold}")
        forecast = TwistFitter(first, split, hold, rng).forecast()
        scheme = TWISTED if self.scheme.proposal == "learned_twist" else self.scheme
        return with_twist(first, forecast, scheme) if forecast else first
