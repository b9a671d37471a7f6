"""**Plan.** Refusing signals among which no links can be found, and choosing the targets."""

from itertools import pairwise

import numpy as np

from mlpws.core.errors import MlpwsError
from mlpws.core.many_signals import ManySignals
from mlpws.core.options import Option
from mlpws.core.wording import counted
from mlpws.io.readers import limits
from mlpws.io.readers.keys import idle_key
from mlpws.io.readers.wording import listed, quoted
from mlpws.problems.connectivity.preparing.prepared import are_rare_events, check_size
from mlpws.problems.connectivity.preparing.timeline import Timeline, usual_length
from mlpws.settings.datasets import Recorded
from mlpws.settings.run import JobSettings
from mlpws.settings.tasks.connectivity import ConnectivityTask

MOST_SIGNALS = 5000
MOST_LAGS = 2048
FEWEST_STEPS = 50
_SAME = 1e-5  # standard deviations, within which two signals are the same


def refuse_idle_keys(settings: JobSettings) -> None:
    """Refuse the options of an estimate, so that none is ignored."""
    reason = "links are found with models and folds of their own"
    for key in (*Recorded.model_fields, "transform"):
        if key != "quantity" and getattr(settings.dataset, key, None) is not None:
            raise idle_key(key, reason)
    if settings.model.name != "auto":
        raise MlpwsError(
            f"{Option('model', settings.model.name)} has no use here, since {reason}; leave it out."
        )


def check_signals(signals: ManySignals, longest_lag: int | None) -> None:
    """Raise an error that names any signals which are too few, too many, too short, constant or duplicated."""
    if len(signals.values) < 2:
        found = f"only {listed(signals.names)}" if signals.values else "none"
        raise MlpwsError(f"Links need two signals or more, and there is {found}; add the others.")
    every = signals.values | signals.covariates
    limits.check_size("The network", len(every), MOST_SIGNALS, "signals", "leave some out")
    usual = usual_length(signals.lengths)
    if longest_lag and longest_lag > min(MOST_LAGS, usual - 1):
        raise MlpwsError(
            f"{Option('task.longest_lag', longest_lag)} is over the limit of {MOST_LAGS} steps, or reaches beyond "
            f"the {counted(usual, 'step')} of a usual trial; lower it, or use longer steps."
        )
    timeline = Timeline.of(signals, longest_lag)
    sampled = sum(not are_rare_events(values, timeline) for values in every.values())
    check_size(sampled, timeline)
    _refuse_short(signals, timeline)
    if constant := [name for name, values in every.items() if not np.nanmax(values) > np.nanmin(values)]:
        raise MlpwsError(
            f"These signals are constant, so they can have no links: {listed(constant)}; leave them out."
        )
    _refuse_duplicates(signals)


def _refuse_short(signals: ManySignals, timeline: Timeline) -> None:
    is_late = timeline.ages >= timeline.warmup
    if is_late.sum() < FEWEST_STEPS:
        raise MlpwsError(
            f"The signals have only {counted(int(is_late.sum()), 'step')} that follow others, and at least "
            f"{FEWEST_STEPS} are needed; supply a longer recording."
        )
    patchy = []
    for name, values in (signals.values | signals.covariates).items():
        is_known = np.isfinite(values)
        if np.count_nonzero(is_late & is_known & np.roll(is_known, 1)) < FEWEST_STEPS:
            patchy.append(name)
    if patchy:
        raise MlpwsError(
            f"These signals seldom have values at two steps in a row, as with unequal clocks: {listed(patchy)}; "
            "resample all signals onto one clock, or leave these out."
        )


def _refuse_duplicates(signals: ManySignals) -> None:
    """Refuse signals that are the same but for their unit, their zero or their sign."""
    every = signals.values | signals.covariates

    def scaled(name: str) -> np.ndarray:
        values = every[name].astype(float)
        return np.nan_to_num((values - np.nanmean(values)) / np.nanstd(values))

    # Signals that are the same have the same product with any one series, so only neighbours in that are compared.
    probe = np.random.default_rng(0).standard_normal(int(signals.lengths.sum()))
    products = {name: abs(float(scaled(name) @ probe)) / np.sqrt(len(probe)) for name in every}
    ordered = sorted(every, key=lambda name: products[name])
    for first, second in pairwise(ordered):
        if products[second] - products[first] < 10 * _SAME:
            one, other = scaled(first), scaled(second)
            if min(np.std(one - other), np.std(one + other)) < _SAME:
                names = " and ".join(quoted(name) for name in every if name in (first, second))
                raise MlpwsError(f"{names} are duplicates, whose links cannot be told apart; leave one out.")


def chosen_targets(signals: ManySignals, task: ConnectivityTask) -> list[int]:
    """Return the numbers of the targets of this job: those that the task names, or its part of them."""
    numbers = {name: number for number, name in enumerate(signals.names)}
    if unknown := [name for name in task.targets or () if name not in numbers]:
        raise MlpwsError(
            f"There is no signal {quoted(unknown[0])}; choose {Option('task.targets')} from {listed(signals.names)}."
        )
    targets = sorted({numbers[name] for name in task.targets or signals.names})
    if task.parts > len(targets):
        raise MlpwsError(f"There are only {counted(len(targets), 'target')}; lower {Option('task.parts')}.")
    return targets[task.part - 1 :: task.parts]
