"""The law of the stimulus for one fold: the declared one, unless a fitted one clearly beats it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.policy import POLICY
from mlpws.core.standings import Standing
from mlpws.core.trials import Split, Trials
from mlpws.models.channels.protocol import Channel
from mlpws.models.laws.cues import Cues, is_open_loop, on_trials
from mlpws.models.laws.fitted import FittedLaw
from mlpws.models.laws.lattice import FLOOR
from mlpws.models.laws.misfit import Misfit
from mlpws.models.laws.protocol import InputProcess, sample_paths
from mlpws.models.laws.state_space import StateSpaceProcess
from mlpws.models.laws.table import PathTable
from mlpws.models.solvers.laws.counting import MOST_LEVELS
from mlpws.models.solvers.laws.cued import cues_for
from mlpws.problems.series.checks.determinism import without_entropy
from mlpws.problems.series.dataset import Dataset
from mlpws.search.laws.judge import LawJudge
from mlpws.search.laws.race import law_race
from mlpws.search.laws.scope import LawScope
from mlpws.search.race import Race
from mlpws.settings.inputs import FittedInput
from mlpws.settings.quantities import RESPONSE_DELAYS

_FLOORS = (0.1, 0.05, 0.02, 0.01, 0.003, 0.001)  # of white noise, in standard deviations of the stimulus
# A channel feels noise that costs it this share of what a wrong stimulus does, or so many nats a step.
_FELT_SHARE, _FELT_NATS = 0.005, 0.005
_FELT_STEPS = 5000  # on which that is measured


class BlurredLaw(NamedTuple):
    """A law, and the standard deviation of the white noise that it holds beyond the stimulus."""

    process: InputProcess
    blur: Floats | float


class FoldLaw(NamedTuple):
    """The law that one fold has chosen, and how well it describes that fold's test stimulus."""

    fitted: FittedLaw | None  # None where the declared law is used
    is_stand_in: bool  # whether the declared law is kept although the stimulus is not random
    gain: float  # over a declared law that was replaced, in nats a step; infinite if that cannot have made the stimulus
    is_possible: bool  # whether the law gives the test stimulus any chance
    misfit: Misfit
    entropy: float  # in nats a step
    table: list[Standing]
    blur: Floats | float


def law_judge(data: Dataset, split: Split, channel: Channel | None, is_plain: bool = False) -> LawJudge:
    """Set up the race among laws for one split. A fitted law need be no more exact than the `channel` can tell."""
    train, validation, test = parts_for_laws(data, split)
    floor, information, order = FLOOR, 0.0, None
    if isinstance(data.input, FittedInput):
        order = data.input.order
        if channel:
            floor, information = unfelt_noise(channel, validation)
    everything, cues = Trials.joined([train, validation, test]), law_cues(data, split)
    return LawJudge(LawScope(train, validation, everything, order, is_plain, floor, cues, information))


def fold_law(judge: LawJudge, declared: FittedLaw | None, test: Trials, is_foretold: bool) -> FoldLaw:
    """Choose a fold's law on its validation trials, and then try it on the `test` trials.

    If the stimulus `is_foretold` by its own past, a declared law names the ensemble that it stands for, and is kept.
    """
    race = _race_against(judge, declared) if declared else law_race(judge)
    is_stand_in = bool(declared and race and (is_foretold or _is_a_design(judge, declared, race.winner)))
    fitted = race.winner if race and not is_stand_in else None
    used = fitted or declared
    assert used

    def nats_a_step(law: FittedLaw) -> float:
        return -float(judge.log_probs(law, test)[:, test.warmup :].mean())

    entropy = nats_a_step(used)
    return FoldLaw(
        fitted,
        is_stand_in,
        gain=nats_a_step(declared) - entropy if declared and fitted else 0.0,
        is_possible=bool(np.isfinite(entropy)),
        misfit=judge.misfit(used, test.first_showings, used is declared),
        entropy=max(entropy, 0.0),
        table=race.table("") if race and fitted else [],
        blur=judge.blur_of(fitted) if fitted else _declared_blur(used.process, judge.scope.train),
    )


def law_for(data: Dataset, split: Split, channel: Channel) -> BlurredLaw:
    """Return the declared law, or else the one that wins on this split, with no test of either."""
    if not isinstance(data.input, FittedInput):
        return BlurredLaw(
            data.input, 0.0 if data.drawn_from_input else _declared_blur(data.input, split.train)
        )
    judge = law_judge(data, split, channel)
    winner = law_race(judge).winner
    return BlurredLaw(winner.process, judge.blur_of(winner))


def as_declared(process: InputProcess, trials: Trials) -> FittedLaw:
    """Wrap a declared process for a race. The protocol does not say whether it is discrete, but its draws do."""
    like = replace(trials.window(0, 2)[np.arange(4 * MOST_LEVELS) % len(trials)], frames=None)
    steps = 2 if is_open_loop(process) else like.s.shape[1]
    draws = sample_paths(on_trials(process, like), len(like), steps, np.random.default_rng(0))[..., 0]
    return FittedLaw("as declared", process, "mass" if len(np.unique(draws)) <= MOST_LEVELS else "mixed")


def parts_for_laws(data: Dataset, split: Split) -> list[Trials]:
    """Return the three parts of a split, without the repeats of a frozen stimulus unless they come with other cues."""
    skips_repeats = data.is_frozen and not data.is_conditioned
    return [part.first_showings if skips_repeats else part for part in split.parts]


def law_cues(data: Dataset, split: Split) -> Cues | None:
    """Return what a law may know besides the past of the stimulus."""
    return cues_for(parts_for_laws(data, split)[0], RESPONSE_DELAYS[data.quantity], split.timing.feedback)


def unfelt_noise(channel: Channel, trials: Trials) -> tuple[float, float]:
    """Find the most white noise on the stimulus, in its standard deviations, that the channel hardly notices.

    Finer detail of the law cannot change the estimate, and would cost a long order or a network. The second number is
    roughly the nats a step that the channel finds.
    """
    trials = trials[: 2 + _FELT_STEPS // trials.s.shape[1]]
    noise = trials.s.std(axis=(0, 1)) * np.random.default_rng(0).standard_normal(trials.s.shape)

    def score(*stimuli: Floats) -> float:
        scores = [channel.log_likelihood(trials.with_covariates(s), trials.x) for s in stimuli]
        return float(np.mean([each[:, trials.warmup :] for each in scores]))

    whole = score(trials.s)
    cost_of_swap = whole - score(np.roll(trials.s, 1, axis=0))
    information = 0.5 * float(np.log1p(np.nan_to_num(cost_of_swap).clip(0, 1e12)))
    for floor in _FLOORS:
        # Both signs together cancel the part of the change that is only chance.
        cost = whole - score(trials.s + floor * noise, trials.s - floor * noise)
        if abs(cost) < min(_FELT_SHARE * cost_of_swap, _FELT_NATS):
            return floor, information
    return FLOOR, information


def _declared_blur(process: InputProcess, trials: Trials) -> Floats | float:
    """Return the white noise that a declared law holds.

    Filters and spectra lie over a floor of it. To other Gaussian laws, so little makes no difference.
    """
    return FLOOR * trials.s.std(axis=(0, 1)) if isinstance(process, StateSpaceProcess) else 0.0


def _race_against(judge: LawJudge, declared: FittedLaw) -> Race[FittedLaw] | None:
    """Return the race among fitted laws if its winner clearly beats the declared law, and otherwise None."""
    try:
        race = law_race(judge)
        best = race.winner
    except MlpwsError:  # no law could be fitted
        return None
    if judge.scope.is_plain and not isinstance(best.process, StateSpaceProcess):
        return None  # a learned proposal takes no other
    return race if judge.beats(best, declared) else None


def _is_a_design(judge: LawJudge, declared: FittedLaw, fitted: FittedLaw) -> bool:
    """Whether the fitted law wins only by knowing the very paths that were played, as it does for an m-sequence."""
    scope, trials = judge.scope, judge.scope.validation
    if isinstance(fitted.process, PathTable):
        # The declared law could have drawn these paths, but by chance none of them would have come twice.
        totals = judge.log_probs(declared, trials).sum(axis=1)
        return bool(
            np.isfinite(totals).all() and totals.max() < np.log(POLICY.significance / len(scope.everything))
        )
    nats = -float(judge.log_probs(fitted, trials)[:, trials.warmup :].mean())
    return fitted.measure == "mass" and not scope.cues and bool(without_entropy(nats, trials))
