"""From the outcomes of the targets to a `Connectivity`, with its findings."""

from collections.abc import Iterator, Mapping

import numpy as np

from mlpws.core.curves import BITS_PER_NAT
from mlpws.core.findings import Finding
from mlpws.core.wording import counted
from mlpws.io.readers.wording import listed
from mlpws.problems.connectivity.outcomes import TargetOutcome
from mlpws.problems.connectivity.preparing.prepared import Prepared
from mlpws.problems.connectivity.result import Connectivity, MeasuredPair
from mlpws.settings.tasks.connectivity import ConnectivityTask

_LEAST_NOISE = 0.02  # of a signal's spread; with less, the errors of its model outweigh the noise


def summarised(
    prepared: Prepared, outcomes: Mapping[int, TargetOutcome], task: ConnectivityTask
) -> Connectivity:
    signals = prepared.signals
    strength = np.full((prepared.count, prepared.count), np.nan)
    pairs = []
    to_rate = BITS_PER_NAT / (signals.dt or 1.0)
    for target, outcome in outcomes.items():
        strength[:, target] = outcome.evidence
        strength[target, target] = 0
        pairs += [
            MeasuredPair(
                source,
                target,
                link.nats * to_rate,
                link.nats_stderr * to_rate,
                link.delay,
                link.sign,
                link.effect,
            )
            for source, link in outcome.links.items()
        ]
    return Connectivity(
        names=signals.names,
        strength=strength,
        measured=tuple(sorted(pairs)),
        level=task.level,
        correction=task.correction,
        dt=signals.dt,
        is_unit_assumed=signals.is_unit_assumed,
        steps=int(signals.lengths.sum()),
        trials=len(np.unique(signals.trials)),
        longest_lag=prepared.timeline.longest_lag,
        covariates=tuple(signals.covariates),
        alike=tuple(prepared.alike),
        same_step=tuple(
            sorted({(min(i, j), max(i, j)) for i, each in outcomes.items() for j in each.same_step})
        ),
        sharing=tuple(target for target, each in outcomes.items() if each.shares_fluctuations),
        noiseless=tuple(target for target, each in outcomes.items() if each.noise < _LEAST_NOISE),
        noticed=(*signals.findings, *_findings_of_signals(prepared)),
    )


def _findings_of_signals(prepared: Prepared) -> Iterator[Finding]:
    signals = prepared.signals
    gaps = {
        name: int(np.isnan(values).sum()) for name, values in (signals.values | signals.covariates).items()
    }
    if missing := sum(gaps.values()):
        cause = (
            f"{counted(missing, 'value')} are missing, in {listed([name for name in gaps if gaps[name]], 5)}. They "
            "were not predicted, and in the pasts they count as the signal's mean, which weakens its links"
        )
        yield Finding("missing_values", cause, "supply the values if they exist", {"steps": missing})
    held = []
    if clocked := [name for name, clock in zip(signals.names, prepared.clocks, strict=False) if clock]:
        held.append(f"a trend or steady cycles in {counted(len(clocked), 'signal')}")
    if prepared.has_waves:
        held.append("the same wave in every trial")
    if held:
        cause = (
            f"The data hold {' and '.join(held)}. What is fixed in time was allowed for, and makes no link"
        )
        yield Finding("clock", cause, is_note=True)
