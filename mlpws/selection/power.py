"""The power to which a learned channel is raised. Any gives a bound, and one below 1 tempers an overconfident model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlpws.passes import Pass, run_passes
from mlpws.selection.filter_contest import EVEN
from mlpws.smc.exact import exact_instead
from mlpws.smc.filter import ParticleFilter
from mlpws.trials import Trials

_POWERS = (1.0, 0.6, 0.35, 0.2, 0.1, 0.03)
_PARTICLES = 64
_LEAST_GAIN = 1.0  # nats in all; chance gives about half of that
# With more validation steps than this, the choice of the model has already ruled out overconfidence.
MOST_STEPS = 1000


def best_power(particle_filter: ParticleFilter, validation: Trials, key: Sequence[int]) -> float:
    """By the bound itself on the validation trials, going down for as long as that rises."""
    bounds: list[float] = []
    for power in _POWERS:
        tempered = replace(particle_filter, power=power, particles=_PARTICLES, scheme=EVEN, proposal=None)
        exact = exact_instead(tempered, validation)
        trace = exact.run(validation) if exact else run_passes([Pass(key, tempered, validation, True)])[0]
        bounds.append(float(np.nan_to_num(trace.information[:, -1].sum(), nan=-np.inf)))
        if len(bounds) > 1 and bounds[-1] < bounds[-2]:
            break
    best = int(np.argmax(bounds))
    return _POWERS[best] if bounds[best] > bounds[0] + _LEAST_GAIN else 1.0
