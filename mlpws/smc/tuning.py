"""Choosing the filter's scheme and its number of particles, on validation trials."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlpws.arrays import Floats
from mlpws.settings.smc import Scheme
from mlpws.smc.filter import ParticleFilter
from mlpws.smc.passes import Passes
from mlpws.trials import Trials

# The first is by far the best where x_t says much about s_t; the last, where the channel answers late.
# A lattice repeats its pattern from step to step, so it pays only if every step reorders the particles.
CANDIDATES = (
    Scheme(resampling="sorted", draws="lattice", ess_threshold=1.0, widening=1.3),
    Scheme(resampling="sorted", draws="lattice", ess_threshold=1.0),
    Scheme(),
)
# For a Gaussian input, and better still where x_t is roughly linear in s_t.
REGRESSED = Scheme(
    resampling="sorted", draws="lattice", ess_threshold=1.0, proposal="regression", widening=1.4
)
# A regression that leaves more of the noise's spread than this is not worth trying.
USEFUL_SPREAD = 0.9
FEWEST_PARTICLES = 32
_LARGEST_JUMP = 4
# The gap is measured on few trials, so it is taken this many standard errors larger.
_CAUTION = 1.5


def tune(
    candidates: Sequence[ParticleFilter], passes: Passes, validation: Trials, gap_per_std: float, most: int
) -> ParticleFilter:
    """Take the candidate with the least plain-to-pinned gap, and give it particles, up to `most`, until
    that gap is under `gap_per_std` standard deviations of one trial's information."""
    if len(candidates) == 1 and candidates[0].particles >= most:
        return candidates[0]
    measured = [_measure(candidate, passes, validation) for candidate in candidates]
    best, (gap, std) = min(zip(candidates, measured, strict=True), key=lambda pair: pair[1][0])
    while True:
        excess = gap / max(gap_per_std * std, 1e-6)
        # The gap falls at least like 1/M once it is small, so a short last step needs no check.
        wanted = best.particles * min(max(excess, 1), _LARGEST_JUMP)
        best = replace(best, particles=min(math.ceil(wanted / FEWEST_PARTICLES) * FEWEST_PARTICLES, most))
        if excess <= _LARGEST_JUMP or best.particles == most:
            return best
        gap, std = _measure(best, passes, validation)


def _measure(particle_filter: ParticleFilter, passes: Passes, trials: Trials) -> tuple[float, float]:
    pinned, plain = (passes.run(particle_filter, trials, pin).information[:, -1] for pin in (True, False))
    gaps = quiet_gaps(plain - pinned)
    return float(gaps.mean() + _CAUTION * gaps.std() / math.sqrt(len(gaps))), float(pinned.std(ddof=1))


def quiet_gaps(differences: Floats) -> Floats:
    """Numbers with the mean of d = ln Z_pinned - ln Z_plain, and far less noise.

    Where the model fits, d is e^d times likelier than -d, so its sign can be averaged out exactly.
    """
    return differences * np.tanh(differences / 2)
