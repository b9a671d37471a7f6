"""The P(s) that each fold is marginalised over, and how far it can be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import cast

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.curves import BITS_PER_NAT, Bound, Checks
from mlpws.core.findings import Finding
from mlpws.core.standings import Standing
from mlpws.core.trials import Split, Trials
from mlpws.io.reporting.model_words import fitted_law_summary
from mlpws.models.channels.protocol import Channel
from mlpws.models.laws.cues import on_trials
from mlpws.models.laws.fitted import FittedLaw
from mlpws.models.laws.misfit import Misfit
from mlpws.models.laws.noise import innovations, without_outliers
from mlpws.models.laws.protocol import InputProcess
from mlpws.models.laws.table import PathTable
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
from mlpws.problems.series.fitting.fold_law import FoldLaw, as_declared, fold_law, law_judge
from mlpws.problems.series.fitting.unseen_data import race_name
from mlpws.runtime import seeds
from mlpws.runtime.workers import in_workers
from mlpws.settings.inputs import FittedInput

_MOST_CHECKED = 50_000  # values of the stimulus, whose innovations are shown and tested for feedback


@dataclass(frozen=True)
class InputLaw:
    """The laws of all folds, and what has been found about them."""

    processes: list[InputProcess]  # one for each fold
    bound: Bound
    findings: list[Finding]
    checks: Checks = field(default_factory=lambda: Checks("known, since the trials were drawn from it"))
    is_fitted: bool = False  # in any fold, whether it was asked for or has beaten the declared law
    is_open: bool = False  # whether other marginals may compete with its own
    table: Sequence[Standing] = ()
    misfit: float = 0.0  # by the law's own test, in nats a step
    entropy: float | None = None  # in nats a step
    # What it gains over a declared law that it has replaced, in the unit of the rate.
    excess_bits: float = 0.0
    blurs: Sequence[Floats | float] = ()  # of each fold's process; none where the trials were drawn from it


def input_law(
    data: Dataset,
    seed: int,
    is_plain: bool = False,
    channels: Sequence[Channel] = (),
    foretold: Sequence[Finding] = (),
) -> InputLaw:
    """Find the best law that is known for each fold: the declared one, unless a fitted one clearly beats it.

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
    declared = None if isinstance(given, FittedInput) else as_declared(given, data.folds[0].train)
    checked = Trials.joined(data.folds[0].parts)
    if data.is_frozen and not data.is_conditioned:
        # A chance likeness to past responses would count again in every repeat.
        checked = checked.first_showings
    checked = checked[: 2 + _MOST_CHECKED // checked.s[0].size]
    items = [
        (split, channels[fold] if channels else None, None if fold else checked)
        for fold, split in enumerate(data.folds)
    ]
    work = partial(_law_of_fold, data.without_trials, declared, is_plain, bool(foretold))
    with in_workers(
        work, items, portable_seconds=3e-5 * sum(split.train.steps for split in data.folds)
    ) as found:
        outcomes = list(found)
    folds = [law for law, _ in outcomes]

    is_stand_in = any(each.is_stand_in for each in folds)
    laws = [each.fitted if each.fitted and not is_stand_in else cast(FittedLaw, declared) for each in folds]
    processes, is_fitted = [law.process for law in laws], any(law is not declared for law in laws)
    noise, feedback = _innovations(data, processes[0], checked, outcomes[0][1], seed)
    entropy = float(np.mean([each.entropy for each in folds]))
    law = InputLaw(
        processes,
        "none",
        [stand_in()],
        Checks(_description(laws, declared, data.hold), noise),
        is_fitted,
        entropy=entropy if np.isfinite(entropy) else None,
    )
    if is_stand_in:
        return law
    if is_fitted:
        not_random = (
            same_stimulus_findings(processes) or _without_entropy(data, laws, entropy, checked) or foretold
        )
    else:
        not_random = same_stimulus_findings(processes)
    law = _with_verdict(law, data, folds, feedback)
    return replace(law, findings=[*law.findings, *not_random])


def _law_of_fold(
    data: Dataset,
    declared: FittedLaw | None,
    is_plain: bool,
    is_foretold: bool,
    given: tuple[Split, Channel | None, Trials | None],
) -> tuple[FoldLaw, Floats | None]:
    """Choose one fold's law. With it come any checked stimuli, plus the white noise that a fitted law holds."""
    split, channel, checked = given
    judge = law_judge(data, split, channel, is_plain)
    law = fold_law(judge, declared, split.test, is_foretold)
    if checked is None or law.fitted is None or law.fitted.measure != "density":
        return law, None
    return law, judge.as_described(law.fitted, checked)


def _with_verdict(law: InputLaw, data: Dataset, folds: Sequence[FoldLaw], feedback: float) -> InputLaw:
    """Add the kind of bound that the folds' laws allow, and the findings that explain it.

    `feedback` is the share of the innovations that past responses predict.
    """
    is_possible, findings = all(each.is_possible for each in folds), list[Finding]()
    if not is_possible:
        findings.append(impossible_finding(law.is_fitted))
        feedback = 0.0  # under a law that cannot have made the stimulus, its innovations mean nothing
    excess = float(np.mean([each.gain for each in folds])) * BITS_PER_NAT / (data.dt or 1.0)
    if law.is_fitted and not isinstance(data.input, FittedInput):
        findings.append(replaced_law_finding(data, excess))
    if data.quantity != "mutual_information":
        of_feedback = missed_feedback_findings(feedback, law.is_fitted)
    elif law.is_fitted and data.folds[0].train.driving:
        of_feedback = []  # given a covariate that it drives, a response seems to lead without any feedback
    else:
        of_feedback = feedback_findings(feedback, median_shift(data.folds), law.is_fitted)
    bound: Bound = "fitted-input"
    if not law.is_fitted and of_feedback:
        bound = "none"
    elif not law.is_fitted and data.input_is_exact and is_possible:
        bound = "strict"
    # A table holds every path that was played, so nothing could know them better.
    are_tables = all(isinstance(each, PathTable) for each in law.processes)
    return replace(
        law,
        bound=bound,
        findings=findings + of_feedback,
        is_open=(law.is_fitted or not data.simulated) and not are_tables,
        table=[
            row._replace(race=race_name("law", [fold], len(folds)))
            for fold, each in enumerate(folds)
            for row in each.table
        ],
        misfit=Misfit.pooled([each.misfit for each in folds]).nats / data.hold if is_possible else 0.0,
        excess_bits=excess if np.isfinite(excess) else 0.0,
        blurs=[each.blur for each in folds],
    )


def _description(laws: Sequence[FittedLaw], declared: FittedLaw | None, hold: float) -> str:
    """Put the laws of all folds into words."""
    fitted = [law.description for law in laws if law is not declared]
    text = fitted_law_summary(fitted, len(laws)) if fitted else laws[0].description
    return f"{text}, held for {hold:.4g} steps a frame" if hold > 1 else text


def _innovations(
    data: Dataset, process: InputProcess, trials: Trials, described: Floats | None, seed: int
) -> tuple[Floats, float]:
    """Return a law's innovations, for the report, and the share of them that past responses predict."""
    # Frames that a window shares with the one before would count twice.
    shared = trials.warmup + data.overlap
    paths, rng = trials.frame_values, seeds.generator(seed, "input check")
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
    """Warn if a counted law foresees every value, so that the stimulus holds nothing to convey."""
    is_counted = all(law.measure == "mass" and not isinstance(law.process, PathTable) for law in laws)
    return without_entropy(entropy, trials) if is_counted and not data.is_conditioned else []
