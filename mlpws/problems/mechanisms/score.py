"""Exact path weight sampling for a reaction network, in continuous time and from both sides:

    E[ ln Z_plain(x|s) - ln Z_pinned(x) ]  <=  I(S;X)  <=  E[ ln Z_pinned(x|s) - ln Z_plain(x) ].

All is given the state at the start of a trial. Where one hidden species bears on both signals, P(x|s) is the ratio
P(s,x) / P(s), and each of those has its filters. For the directed quantities, x is forecast from the past of s alone.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mlpws.core.curves import Checks
from mlpws.core.findings import Finding
from mlpws.core.means import mean_and_stderr
from mlpws.io.context import Context
from mlpws.problems.mechanisms.fit import for_all_passes
from mlpws.problems.mechanisms.plan import NetworkDataset
from mlpws.problems.mechanisms.sandwich import Sandwich, Traces
from mlpws.problems.series.scores import Scores
from mlpws.runtime import seeds
from mlpws.settings.run import Method
from mlpws.settings.smc import Bracketing
from mlpws.smc.gaps import gap_findings


def score(data: NetworkDataset, method: Method, sandwich: Sandwich, context: Context) -> Scores:
    """Run the filters on the test paths, for a lower and an upper score of each."""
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
        (),
        sandwich.steps,
        checks=Checks("that of the network itself, in continuous time"),
        upper=upper,
    )
    if sandwich.is_exact:
        return scores
    assert isinstance(method.smc, Bracketing)
    mi, stderr = map(float, mean_and_stderr(lower[:, -1], data.groups))
    gaps = gap_findings(
        (upper - lower)[:, -1],
        mi,
        stderr,
        sandwich.particles,
        for_all_passes(method.smc, sandwich),
        ("upper bound", "lower"),
    )
    # The curve has room for the diagnostics of one filter, so it shows the one whose weights are least even.
    hardest = min((pinned for _, pinned in traces), key=lambda trace: trace.ess.mean())
    return replace(
        scores,
        particles=sandwich.particles,
        findings=[*gaps, *_losses(traces)],
        columns={
            name: sandwich.summed(getattr(hardest, name)).mean(axis=0) / sandwich.splits
            for name in ("ess", "resampled")
        },
        scheme={
            **sandwich.scheme.model_dump(include={"resampling", "ess_threshold", "segment_length"}),
            "stops": len(sandwich.stops),
        },
    )


def _losses(traces: Traces) -> Iterator[Finding]:
    """Note the trials in which a plain filter lost all its particles."""
    is_lost = sum(plain.lost.sum(axis=1) for plain, _ in traces) > 0
    if count := int(np.sum(is_lost)):
        cause = (
            f"In {count} of {np.size(is_lost)} trials a plain filter lost every particle, at a jump that none could "
            "have made. It went on at a penalty, which widens the gap between the bounds and leaves both valid"
        )
        yield Finding("lost_particles", cause, numbers={"trials": count}, is_note=True)
