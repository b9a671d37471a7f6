"""The P(s) that each fold is marginalised over, and how far it can be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from mlpws import seeds
from mlpws.analysis.curves import Bound, Checks
from mlpws.analysis.standings import Standing
from mlpws.arrays import Floats
from mlpws.diagnostics.determinism import stand_in, without_entropy
from mlpws.diagnostics.guards import Rival
from mlpws.diagnostics.independence import feedback_share
from mlpws.diagnostics.law_findings import (
    feedback_findings,
    impossible_finding,
    missed_feedback_findings,
    same_stimulus_findings,
)
from mlpws.diagnostics.misfit import Misfit
from mlpws.diagnostics.noise import innovations, without_outliers
from mlpws.errors import MlpwsError
from mlpws.findings import Finding
from mlpws.models.channels.protocol import Channel
from mlpws.models.laws.cues import is_open_loop, on_trials
from mlpws.models.laws.lattice import FLOOR
from mlpws.models.laws.protocol import InputProcess, sample_paths
from mlpws.models.laws.table import PathTable
from mlpws.models.solvers.candidate import Candidate
from mlpws.models.solvers.counting import MOST_LEVELS
from mlpws.models.solvers.cued import cues_for
from mlpws.planning.dataset import Dataset, median_shift
from mlpws.selection.law_race import Contest
from mlpws.selection.race_data import race_name
from mlpws.settings.inputs import FittedInput
from mlpws.settings.quantities import RESPONSE_DELAYS
from mlpws.trials import Split, Trials
from mlpws.workers import in_workers

_MOST_CHECKED = 50_000  # values
_FLOORS, _FELT_SHARE, _FELT_NATS = (0.1, 0.05, 0.02, 0.01, 0.003, 0.001), 0.005, 0.005


@dataclass(frozen=True)
class InputLaw:
    processes: list[InputProcess]  # one for each fold
    bound: Bound
    findings: list[Finding]
    checks: Checks = field(default_factory=lambda: Checks("known, since the trials were drawn from it"))
    rival: Rival | None = None
    is_doubtful: bool = False  # fitted, or beaten on validation trials
    table: Sequence[Standing] = ()
    misfit: float = 0.0  # by the absolute test, in nats a step
    entropy: float | None = None  # in nats a step


class _Outcome(NamedTuple):
    used: Candidate | None  # None for a declared law
    rival: Rival
    is_beaten: bool
    is_possible: bool
    misfit: Misfit
    entropy: float
    table: list[Standing]
    is_table: bool  # whether the best fitted law is a table of whole paths
    described: Floats | None = None  # the checked stimuli with the white noise that a fitted law holds


def input_law(data: Dataset, seed: int, is_plain: bool = False, channels: Sequence[Channel] = ()) -> InputLaw:
    """A plain law is an AR process or a Markov chain. It need be no more exact than the `channels` can tell."""
    given, is_fitted = data.input, isinstance(data.input, FittedInput)
    if data.drawn_from_input and not isinstance(given, FittedInput):
        return InputLaw([given] * len(data.folds), "strict", [])
    declared = None if isinstance(given, FittedInput) else _as_candidate(given, data.folds[0].train)
    seconds = 3e-5 * sum(split.train.steps for split in data.folds)
    trials = Trials.joined(data.folds[0].parts)
    trials = trials[: 2 + _MOST_CHECKED // trials.s[0].size]

    facts = data.without_trials

    def judge(given: tuple[int, Split, Channel | None]) -> _Outcome:
        fold, split, channel = given
        contest = _contest(facts, split, channel, is_plain)
        outcome = _judged(contest, declared, split.test)
        if fold or outcome.used is None or outcome.used.measure != "density":
            return outcome
        return outcome._replace(described=contest.as_described(outcome.used, trials))

    folds = [(fold, split, channels[fold] if channels else None) for fold, split in enumerate(data.folds)]
    with in_workers(judge, folds, portable_seconds=seconds) as found:
        outcomes = list(found)
    laws = [law for each in outcomes if (law := declared or each.used)]
    processes, rng = [law.process for law in laws], seeds.generator(seed, "input check")

    # Frames that a window shares with the one before would count twice.
    shared, paths = trials.warmup + data.overlap, trials.frame_values
    shown = each_step = innovations(on_trials(processes[0], trials), trials.s, rng)
    if (described := outcomes[0].described) is not None:
        # Without that noise, a smooth stimulus would look as if it defied even the right law.
        shown = innovations(on_trials(processes[0], trials), described, rng)
    noise = trials.at_frames(shown)[:, paths.shape[1] * shared // trials.s.shape[1] :]
    responses = trials.x if trials.echo is None else trials.echo
    share = feedback_share(
        *(each[:, shared:] for each in (without_outliers(each_step), trials.for_channel.s, responses))
    )
    impossible = [] if all(each.is_possible for each in outcomes) else [impossible_finding(is_fitted)]
    shift = median_shift(data.folds)
    # Under a law that cannot have made the stimulus, its innovations mean nothing.
    share = 0.0 if impossible else share
    is_directed = data.quantity != "mutual_information"
    feedback = (
        missed_feedback_findings(share, is_fitted)
        if is_directed
        else feedback_findings(share, shift, is_fitted)
    )

    is_trusted = data.input_is_exact and not is_fitted and not impossible
    description = " or ".join(dict.fromkeys(law.description for law in laws))
    description = (
        "fitted, " * is_fitted + description + (f", held for {data.hold:.4g} steps a frame" * (data.hold > 1))
    )
    entropy = float(np.mean([each.entropy for each in outcomes]))
    rival, is_beaten = _joined([each.rival for each in outcomes]), any(each.is_beaten for each in outcomes)
    foretold = []
    if rival.code_lengths is not None and not (
        data.is_conditioned or any(each.is_table for each in outcomes)
    ):
        foretold = without_entropy(float(rival.code_lengths.mean()), trials)
        foretold = foretold if is_fitted else [stand_in()] * bool(foretold and is_beaten)
    return InputLaw(
        processes,
        "none" if feedback and not is_fitted else "strict" if is_trusted else "fitted-input",
        [*impossible, *feedback, *foretold, *same_stimulus_findings(processes)],
        Checks(description, noise),
        rival,
        is_fitted or is_beaten,
        [
            row._replace(race=race_name("law", [fold], len(folds)))
            for fold, each in enumerate(outcomes)
            for row in each.table
        ],
        0.0 if impossible else Misfit.pooled([each.misfit for each in outcomes]).nats / data.hold,
        entropy if np.isfinite(entropy) else None,
    )


def law_for(data: Dataset, split: Split, channel: Channel) -> InputProcess:
    """The declared law, or else the one that wins on this split."""
    if not isinstance(data.input, FittedInput):
        return data.input
    return _contest(data, split, channel, False).ranked[0].process


def _contest(data: Dataset, split: Split, channel: Channel | None, is_plain: bool) -> Contest:
    skips_repeats, given = data.is_frozen and not data.is_conditioned, data.input
    train, validation, test = (part.first_showings if skips_repeats else part for part in split.parts)
    everything = Trials.joined([train, validation, test])
    floor, information = (
        _felt(channel, validation) if channel and isinstance(given, FittedInput) else (FLOOR, 0.0)
    )
    if data.copy_delay:
        train, validation = (
            replace(part.window(0, data.copy_delay), warmup=0) for part in (train, validation)
        )
    cues = cues_for(train, RESPONSE_DELAYS[data.quantity], split.timing.feedback)
    order = given.order if isinstance(given, FittedInput) else None
    return Contest(train, validation, everything, order, is_plain, floor, cues, information)


def _as_candidate(process: InputProcess, trials: Trials) -> Candidate:
    """The protocol does not say whether a law is discrete, but its draws do."""
    like = replace(trials.window(0, 2)[np.arange(4 * MOST_LEVELS) % len(trials)], frames=None)
    steps = like.s.shape[1] if not is_open_loop(process) else 2
    draws = sample_paths(on_trials(process, like), len(like), steps, np.random.default_rng(0))[..., 0]
    return Candidate("as declared", process, "mass" if len(np.unique(draws)) <= MOST_LEVELS else "mixed")


def _felt(channel: Channel, trials: Trials) -> tuple[float, float]:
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


def _judged(contest: Contest, declared: Candidate | None, test: Trials) -> _Outcome:
    try:
        used, *rivals = [declared, contest.ranked[0]] if declared else contest.ranked
    except MlpwsError:
        if declared is None:
            raise
        used, rivals = declared, []  # no law could be fitted, so none can challenge it
    # A table of innovations has no density by which a rival could be said to beat it.
    rivals = [] if used.resamples else [each.resamples or each for each in rivals]
    rival = rivals[0] if rivals else used
    scores = [contest.log_probs(each, test)[:, test.warmup :] for each in dict.fromkeys([used, rival])]
    is_possible = bool(np.isfinite(scores[0]).all())
    with np.errstate(invalid="ignore"):
        gains = np.nan_to_num(scores[-1] - scores[0], posinf=0, neginf=0)
    coder = -1 if declared else 0
    lengths = (
        -scores[coder]
        if [used, rival][coder].measure == "mass" and np.isfinite(scores[coder]).all()
        else None
    )
    is_beaten = declared is not None and contest.beats(rival, declared)
    misfit = contest.misfit(used, test.first_showings, declared is not None)
    entropy = max(-float(scores[0].mean()), 0.0)
    table = [] if declared else contest.race.table("")
    return _Outcome(
        None if declared else used,
        Rival(rival.description, gains, lengths),
        is_beaten,
        is_possible,
        misfit,
        entropy,
        table,
        isinstance([used, rival][coder].process, PathTable),
    )


def _joined(rivals: Sequence[Rival]) -> Rival:
    lengths = [each.code_lengths for each in rivals if each.code_lengths is not None]
    gains = np.vstack([each.gains for each in rivals])
    return Rival(rivals[0].description, gains, np.vstack(lengths) if len(lengths) == len(rivals) else None)
