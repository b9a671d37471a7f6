"""Exact path weight sampling for a model with hidden variables, in continuous time and from both sides:

    E[ ln Z_plain(x|s) - ln Z_pinned(x) ]  <=  I(S;X)  <=  E[ ln Z_pinned(x|s) - ln Z_plain(x) ].

All is given the state at the start of a trial. Where one hidden variable bears on both signals, P(x|s) is the ratio
P(s,x) / P(s), and each of those has its filters. For the directed quantities, x is forecast from the past of s alone.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mlpws.core.arrays import Integers
from mlpws.core.curves import Checks
from mlpws.core.findings import Finding
from mlpws.core.means import mean_and_stderr
from mlpws.core.options import Option
from mlpws.io.context import Context
from mlpws.problems.mechanisms.fit import Fitted
from mlpws.problems.mechanisms.sandwich import Traces
from mlpws.problems.series.scores import Scores
from mlpws.runtime import seeds
from mlpws.settings.run import Method
from mlpws.settings.smc import Bracketing
from mlpws.smc.gaps import gap_findings


def score(fitted: Fitted, method: Method, context: Context) -> Scores:
    """Run the filters on the test paths, for a lower and an upper score of each."""
    data, sandwich = fitted.data, fitted.sandwich
    traces = sandwich.run(
        data.test_paths,
        seeds.stream_key(method.seed, "estimating"),
        label="Estimating" if context.progress else None,
        checkpoints=context.checkpoints,
    )
    lower, upper = sandwich.bounds(traces)
    scores = Scores(
        lower,
        "strict",
        [*_choices(fitted)],
        sandwich.steps,
        checks=Checks(
            "the declared one, held for each step"
            if data.test_paths.drive
            else "the simulation's own, in continuous time"
        ),
        upper=upper,
    )
    if sandwich.is_exact:
        return scores
    assert isinstance(method.smc, Bracketing)
    mi, stderr = map(float, mean_and_stderr(lower[:, -1], data.groups))
    # The settings state the gap of one filter, and each term has two.
    gap_fraction = 2 * len(sandwich.terms) * method.smc.gap_fraction
    gaps = gap_findings(
        (upper - lower)[:, -1],
        mi,
        stderr,
        sandwich.particles,
        method.smc.model_copy(update={"gap_fraction": gap_fraction}),
        ("upper bound", "lower"),
    )
    # The curve has room for the diagnostics of one filter, so it shows the one whose weights are least even.
    hardest = min((pinned for _, pinned in traces), key=lambda trace: trace.ess.mean())
    scores = replace(
        scores,
        particles=sandwich.particles,
        findings=[*scores.findings, *gaps, *_losses(traces)],
        columns={
            name: sandwich.summed(getattr(hardest, name)).mean(axis=0) / sandwich.splits
            for name in ("ess", "resampled")
        },
        scheme={
            **sandwich.scheme.model_dump(include={"resampling", "ess_threshold", "segment_length"}),
            "stops": len(sandwich.stops),
            "proposal": "look_ahead" if sandwich.looks_ahead else "prior",
        },
    )
    return at_durations(scores, sandwich.bounded_steps)


def at_durations(scores: Scores, durations: Integers) -> Scores:
    """Return both bounds and the filter's diagnostics at only those of their durations that are among these."""
    assert scores.upper is not None
    kept = np.isin(scores.durations, durations)
    return replace(
        scores,
        information=scores.information[:, kept],
        upper=scores.upper[:, kept],
        steps=scores.durations[kept],
        columns={name: values[kept] for name, values in scores.columns.items()},
    )


def _choices(fitted: Fitted) -> Iterator[Finding]:
    """Note the step of any integration, and any trials that were left out."""
    paths = fitted.data.test_paths
    if paths.step:
        cause = f"The equations were integrated by the method of Euler and Maruyama, in steps of {paths.step:.3g} s"
        yield Finding("network_assumption", cause, numbers={"seconds": paths.step}, is_note=True)
    if fitted.scores_fewer:
        cause = (
            f"To leave time for {fitted.sandwich.particles} particles, only {len(paths)} trials were scored"
        )
        yield Finding("fewer_trials", cause, f"for smaller errors, set {Option('n_test')}", is_note=True)


def _losses(traces: Traces) -> Iterator[Finding]:
    """Note the trials in which a plain filter lost all its particles."""
    is_lost = sum(plain.lost.sum(axis=1) for plain, _ in traces) > 0
    if count := int(np.sum(is_lost)):
        cause = (
            f"In {count} of {np.size(is_lost)} trials a plain filter lost every particle, at a jump that none could "
            "have made. It went on at a penalty, which widens the gap between the bounds and leaves both valid"
        )
        yield Finding("lost_particles", cause, numbers={"trials": count}, is_note=True)
