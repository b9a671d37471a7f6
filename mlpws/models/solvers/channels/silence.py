"""Fitting rare events, such as spikes in fine bins, on few samples.

Nearly all that such a response tells lies in its events, and in the silent steps at which one was likely. So a fit
keeps those, and draws by lot from the rest. A step that is kept with the chance p counts 1 / p times, which leaves the
likelihood right on average (local case-control sampling; Fithian and Hastie 2014).
"""

from typing import NamedTuple

import numpy as np

from mlpws.core.arrays import Flags, Floats, Integers
from mlpws.core.trials import Trials

# Steps that are kept for each event. The lot then adds an eighth to a quarter to the variance of the weights.
STEPS_AN_EVENT = 8


class Kept(NamedTuple):
    """The samples that a fit keeps, and how many each of them stands for."""

    picks: Integers
    counts: Floats


def events_of(trials: Trials) -> Flags:
    """Mark the scored steps, as samples, at which any column of the response is above its lowest value."""
    x = trials.x[:, trials.warmup :]
    return np.asarray((x > x.min(axis=(0, 1))).any(axis=2).ravel())


def sparseness(trials: Trials) -> float:
    """Return the factor by which a fit could thin these trials out, which is 1 unless their events are rare."""
    events = events_of(trials)
    return max(len(events) / (STEPS_AN_EVENT * max(int(events.sum()), 1)), 1.0)


def thinned_silence(events: Flags, expected: Floats, wanted: int, rng: np.random.Generator) -> Kept:
    """Keep all events, and about `wanted` samples in all.

    Half of the silent ones are drawn evenly, and half in proportion to what each is `expected` to tell.
    """
    importance = 1 + expected / max(float(expected.mean()), 1e-30)
    chances = np.where(events, 1, np.minimum(wanted * importance / importance.sum(), 1))
    picks = np.flatnonzero(rng.random(len(chances)) < chances)
    return Kept(picks, (1 / chances[picks]).astype(np.float32))
