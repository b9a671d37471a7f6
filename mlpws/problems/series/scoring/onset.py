"""Splitting information curves at the end of a trial's onset, from where the rate is measured."""

import numpy as np

from mlpws.core.arrays import Floats, Integers


def onset_and_rest(curves: Floats, steps: Integers, start: int) -> tuple[Floats, Floats]:
    """Split `[..., duration]` curves into what the steps up to `start` add, and what the later ones do."""
    at_start = curves[..., steps == start] if start else np.zeros_like(curves[..., :1])
    with np.errstate(invalid="ignore"):
        # The curve of a missing marginal stays infinite.
        rest = np.where(np.isinf(curves), np.inf, np.where(steps > start, curves - at_start, 0))
    return np.where(steps > start, at_start, curves), rest


def totals_by_part(curves: Floats, steps: Integers, start: int) -> Floats:
    """Return the nats in the whole onset and in the whole rest of each curve, `[onset or rest, ...]`."""
    return np.array([each[..., -1] for each in onset_and_rest(curves, steps, start)])
