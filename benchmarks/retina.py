"""How many particles the simulated retina's population needs."""

from collections.abc import Iterator

import mlpws
from benchmarks.timing import Row

# What release 0.2 chose for this population, whose responses it could use only one step at a time.
_RELEASED = {"particles": 6656, "resampling": "sorted", "draws": "lattice", "ess_threshold": 1.0}


def population() -> Iterator[Row]:
    data = mlpws.simulate("retina_sim", overlap=0)
    channels = mlpws.fit(data, trainer={"max_epochs": 16, "patience": 10}).channels
    old, new = (
        mlpws.estimate(data, channel=channels, smc=smc | {"plain_trials": 10**6})
        for smc in (_RELEASED, {"particles": 832})
    )
    texts = [
        f"{each.mi_plain - each.mi:.3f} ± {each.gap_stderr:.3f} nats at M={each.particles} "
        f"({each.seconds['estimate']:.0f} s)"
        for each in (new, old)
    ]
    is_met = new.mi_plain - new.mi <= old.mi_plain - old.mi
    yield Row(
        "The gap of the retina's population", " against ".join(texts), "no larger, at an eighth of M", is_met
    )
