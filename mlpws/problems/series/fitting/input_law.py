"""The P(s) that each fold is marginalised over, and how far it can be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.curves import BITS_PER_NAT, Bound, Checks
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.policy import POLICY
from mlpws.core.standings import Standing
from mlpws.core.trials import Split, Trials
from mlpws.models.channels.protocol import Channel
from mlpws.models.laws.cues import Cues, is_open_loop, on_trials
from mlpws.models.laws.fitted import FittedLaw
from mlpws.models.laws.lattice import FLOOR
from mlpws.models.laws.misfit import Misfit
from mlpws.models.laws.noise import innovations, without_outliers
from mlpws.models.laws.protocol import InputProcess, sample_paths
from mlpws.models.laws.state_space import StateSpaceProcess
from mlpws.models.laws.table import PathTable
from mlpws.models.solvers.laws.counting import MOST_LEVELS
from mlpws.models.solvers.laws.cued import cues_for
from mlpws.problems.series.checks.determinism import stand_in, without_entropy
from mlpws.problems.series.checks.independence import feedback_share
from mlpws.problems.series.checks.law_findings import (
    feedback_findings,
    impossible_finding,
    missed_feedback_findings,
    replaced_law_finding,
    same_stimulus_findings,
)
from mlpws.problems.series.dataset import Dataset, median_shift
from mlpws.problems.series.fitting.unseen_data import race_name
from mlpws.runtime import seeds
from mlpws.runtime.workers import in_workers
from mlpws.search.laws.race import Contest
from mlpws.settings.inputs import FittedInput
from mlpws.settings.quantities import RESPONSE_DELAYS

_MOST_CHECKED = 50_000  # values
_FLOORS, _FELT_SHARE, _FELT_NATS = (0.1, 0.05, 0.02, 0.01, 0.003, 0.001), 0.005, 0.005


@dataclass(frozen=True)
class InputLaw:
    processes: list[InputProcess]  # one for each fold
    bound: Bound
    findings: list[Finding]
    checks: Checks = field(default_factory=lambda: Checks("known, since the trials were drawn from it"))
    is_fitted: bool = False  # in any fold, whether it was asked for or has beaten the declared law
    is_open: bool = False  # whether other marginals may compete with its own
    table: Sequence[Standing] = ()
    misfit: float = 0.0  # by the absolute test, in nats a step
    entropy: float | None = None  # in nats a step
    # What it gains over a declared law that it has replaced, in the unit of the rate.
    excess_bits: float = 0.0
    blurs: Sequence[Floats | float] = ()  # of each fold's process; none where the trials were drawn from it


class BlurredLaw(NamedTuple):
    """A law, and the standard deviation of the white noise that it holds beyond the stimulus."""

    process: InputProcess
    blur: Floats | float


class _Outcome(NamedTuple):
    """Of one fold."""

    fitted: FittedLaw | None  # None where the declared law is used
    is_stand_in: bool  # whether the declared law is kept although the stimulus is not random
    gain: float  # over a declared law that was replaced, in nats a step; infinite if that cannot have made the stimulus
    is_possible: bool
    misfit: Misfit
    entropy: float
    table: list[Standing]
    blur: Floats | float
    described: Floats | None = None  # the checked stimuli with the white noise that a fitted law holds


def input_law(
    data: Dataset,
    seed: int,
    is_plain: bool = False,
    channels: Sequence[Channel] = (),
    foretold: Sequence[Finding] = (),
) -> InputLaw:
    """The best law that is known for each fold: the declared one, unless a fitted one clearly beats it.

    Args:
        data: As the channels see them.
        seed: Of the run.
        is_plain: Whether only AR processes and Markov chains may be fitted.
        channels: A fitted law need be no more exact than these can tell.
        foretold: What was found if the stimulus is deterministic. A declared law then names the ensemble that it
            stands for, and is kept.
    """
    given = data.input
    if data.drawn_from_input and not isinstance(given, FittedInput):
        return InputLaw([given] * len(data.folds), "strict", [])
    declared = None if isinstance(given, FittedInput) else _as_candidate(given, data.folds[0].train)
    seconds = 3e-5 * sum(split.train.steps for split in data.folds)
    trials = Trials.joined(data.folds[0].parts)
    trials = trials[: 2 + _MOST_CHECKED // trials.s[0].size]

    facts, is_foretold = data.without_trials, bool(foretold)

    def judge(given: tuple[int, Split, Channel | None]) -> _Outcome:
        fold, split, channel = given
        contest = _contest(facts, split, channel, is_plain)
        outcome = _judged(contest, declared, split.test, is_foretold)
        if fold or outcome.fitted is None or outcome.fitted.measure != "density":
            return outcome
        return outcome._replace(described=contest.as_described(outcome.fitted, trials))

    folds = [(fold, split, channels[fold] if channels else None) for fold, split in enumerate(data.folds)]
    with in_workers(judge, folds, portable_seconds=seconds) as found:
        outcomes = list(found)
    is_stand_in = any(each.is_stand_in for each in outcomes)
    laws = [used for each in outcomes if (used := declared if is_stand_in else each.fitted or declared)]
    processes, is_fitted = [law.process for law in laws], any(law is not declared for law in laws)
    noise, share = _innovations(data, processes[0], trials, outcomes[0].described, seed)

    description = " or ".join(dict.fromkeys(law.description for law in laws))
    description = f"fitted, {description}" if is_fitted else description
    description += f", held for {data.hold:.4g} steps a frame" if data.hold > 1 else ""
    entropy = float(np.mean([each.entropy for each in outcomes]))
    law = InputLaw(processes, "none", [stand_in()], Checks(description, noise))
    law = replace(law, entropy=entropy if np.isfinite(entropy) else None)
    if is_stand_in:
        return law
    law = replace(law, blurs=[each.blur for each in outcomes])

    is_possible, findings = all(each.is_possible for each in outcomes), list[Finding]()
    if not is_possible:
        # Under a law that cannot have made the stimulus, its innovations mean nothing.
        findings, share = [impossible_finding(is_fitted)], 0.0
    excess = float(np.mean([each.gain for each in outcomes])) * BITS_PER_NAT / (data.dt or 1.0)
    if declared and is_fitted:
        findings.append(replaced_law_finding(data, excess))
    if data.quantity == "mutual_information":
        feedback = feedback_findings(share, median_shift(data.folds), is_fitted)
    else:
        feedback = missed_feedback_findings(share, is_fitted)
    if is_fitted:
        foretold = (
            same_stimulus_findings(processes) or _without_entropy(data, laws, entropy, trials) or foretold
        )
    bound: Bound = "strict" if data.input_is_exact and is_possible and not is_fitted else "fitted-input"
    misfit = Misfit.pooled([each.misfit for each in outcomes]).nats / data.hold
    return replace(
        law,
        bound="none" if feedback and not is_fitted else bound,
        findings=[*findings, *feedback, *(foretold if is_fitted else same_stimulus_findings(processes))],
        is_fitted=is_fitted,
        # A table holds every path that was played, so nothing could know them better.
        is_open=(is_fitted or not data.simulated)
        and not all(isinstance(each, PathTable) for each in processes),
        table=[
            row._replace(race=race_name("law", [fold], len(folds)))
            for fold, each in enumerate(outcomes)
            for row in each.table
        ],
        misfit=misfit if is_possible else 0.0,
        excess_bits=excess if np.isfinite(excess) else 0.0,
    )


def _innovations(
    data: Dataset, process: InputProcess, trials: Trials, described: Floats | None, seed: int
) -> tuple[Floats, float]:
    """A law's innovations, for the report, and the share of them that past responses predict."""
    # Frames that a window shares with the one before would count twice.
    shared, paths, rng = (
        trials.warmup + data.overlap,
        trials.frame_values,
        seeds.generator(seed, "input check"),
    )
    shown = each_step = innovations(on_trials(process, trials), trials.s, rng)
    if described is not None:
        # Without that noise, a smooth stimulus would look as if it defied even the right law.
        shown = innovations(on_trials(process, trials), described, rng)
    responses = trials.x if trials.echo is None else trials.echo
    share = feedback_share(
        *(each[:, shared:] for each in (without_outliers(each_step), trials.for_channel.s, responses))
    )
    return trials.at_frames(shown)[:, paths.shape[1] * shared // trials.s.shape[1] :], share


def _without_entropy(
    data: Dataset, laws: Sequence[FittedLaw], entropy: float, trials: Trials
) -> list[Finding]:
    is_counted = all(law.measure == "mass" and not isinstance(law.process, PathTable) for law in laws)
    return without_entropy(entropy, trials) if is_counted and not data.is_conditioned else []


def law_for(data: Dataset, split: Split, channel: Channel) -> BlurredLaw:
    """The declared law, or else the one that wins on this split."""
    if not isinstance(data.input, FittedInput):
        return BlurredLaw(
            data.input, 0.0 if data.drawn_from_input else _declared_blur(data.input, split.train)
        )
    contest = _contest(data, split, channel, False)
    return BlurredLaw(contest.ranked[0].process, contest.blur_of(contest.ranked[0]))


def _declared_blur(process: InputProcess, trials: Trials) -> Floats | float:
    """Filters and spectra lie over a floor of white noise. To other Gaussian laws, so little makes no difference."""
    return FLOOR * trials.s.std(axis=(0, 1)) if isinstance(process, StateSpaceProcess) else 0.0


def parts_for_laws(data: Dataset, split: Split) -> list[Trials]:
    """The three parts of a split, without the repeats of a frozen stimulus unless they come with other cues."""
    skips_repeats = data.is_frozen and not data.is_conditioned
    return [part.first_showings if skips_repeats else part for part in split.parts]


def law_cues(data: Dataset, split: Split) -> Cues | None:
    """What a law may know besides the past of the stimulus."""
    return cues_for(parts_for_laws(data, split)[0], RESPONSE_DELAYS[data.quantity], split.timing.feedback)


def _contest(data: Dataset, split: Split, channel: Channel | None, is_plain: bool) -> Contest:
    train, validation, test = parts_for_laws(data, split)
    everything, given = Trials.joined([train, validation, test]), data.input
    floor, information = (
        unfelt_noise(channel, validation) if channel and isinstance(given, FittedInput) else (FLOOR, 0.0)
    )
    order = given.order if isinstance(given, FittedInput) else None
    return Contest(train, validation, everything, order, is_plain, floor, law_cues(data, split), information)


def _as_candidate(process: InputProcess, trials: Trials) -> FittedLaw:
    """The protocol does not say whether a law is discrete, but its draws do."""
    like = replace(trials.window(0, 2)[np.arange(4 * MOST_LEVELS) % len(trials)], frames=None)
    steps = like.s.shape[1] if not is_open_loop(process) else 2
    draws = sample_paths(on_trials(process, like), len(like), steps, np.random.default_rng(0))[..., 0]
    return FittedLaw("as declared", process, "mass" if len(np.unique(draws)) <= MOST_LEVELS else "mixed")


def unfelt_noise(channel: Channel, trials: Trials) -> tuple[float, float]:
    """The most white noise on the stimulus, in its standard deviations, that the channel hardly notices.

    Finer detail of the law cannot change the estimate, and would cost a long order or a network. With it come
    roughly the nats a step that the channel finds.
    """
    trials = trials[: 2 + _MOST_CHECKED // 10 // trials.s.shape[1]]
    noise = trials.s.std(axis=(0, 1)) * np.random.default_rng(0).standard_normal(trials.s.shape)

    def score(*stimuli: Floats) -> float:
        return float(
            np.mean(
                [
                    channel.log_likelihood(trials.with_covariates(s), trials.x)[:, trials.warmup :]
                    for s in stimuli
                ]
            )
        )

    whole = score(trials.s)
    swapped = whole - score(np.roll(trials.s, 1, axis=0))
    allowed = min(_FELT_SHARE * swapped, _FELT_NATS)
    # Both signs together cancel the part of the change that is only chance.
    unfelt = (
        each
        for each in _FLOORS
        if abs(whole - score(trials.s + each * noise, trials.s - each * noise)) < allowed
    )
    return next(unfelt, FLOOR), 0.5 * float(np.log1p(np.nan_to_num(swapped).clip(0, 1e12)))


def _judged(contest: Contest, declared: FittedLaw | None, test: Trials, is_foretold: bool) -> _Outcome:
    fitted = _challenger(contest, declared) if declared else contest.ranked[0]
    is_stand_in = bool(declared and fitted and (is_foretold or _is_a_design(contest, declared, fitted)))
    fitted = None if is_stand_in else fitted
    used = fitted or declared
    assert used
    score = float(contest.log_probs(used, test)[:, test.warmup :].mean())
    gain = 0.0
    if declared and fitted:
        gain = score - float(contest.log_probs(declared, test)[:, test.warmup :].mean())
    misfit = contest.misfit(used, test.first_showings, used is declared)
    table = contest.race.table("") if fitted else []
    blur = contest.blur_of(fitted) if fitted else _declared_blur(used.process, contest.train)
    return _Outcome(
        fitted, is_stand_in, gain, bool(np.isfinite(score)), misfit, max(-score, 0.0), table, blur
    )


def _challenger(contest: Contest, declared: FittedLaw) -> FittedLaw | None:
    """The best fitted law, if it clearly beats the declared one on the validation trials."""
    try:
        best = contest.ranked[0]
    except MlpwsError:  # no law could be fitted
        return None
    if contest.is_plain and not isinstance(
        best.process, StateSpaceProcess
    ):  # a learned proposal takes no other
        return None
    # A table of innovations has no density, so the law whose innovations it holds stands for it.
    return best if contest.beats(best.resamples or best, declared) else None


def _is_a_design(contest: Contest, declared: FittedLaw, fitted: FittedLaw) -> bool:
    """Whether the fitted law wins only by knowing the very paths that were played, as it does for an m-sequence."""
    trials = contest.validation
    if isinstance(fitted.process, PathTable):
        # The declared law could have drawn these paths, but by chance none of them would have come twice.
        totals = contest.log_probs(declared, trials).sum(axis=1)
        return bool(
            np.isfinite(totals).all() and totals.max() < np.log(POLICY.significance / len(contest.everything))
        )
    nats = -float(contest.log_probs(fitted, trials)[:, trials.warmup :].mean())
    return fitted.measure == "mass" and not contest.cues and bool(without_entropy(nats, trials))
