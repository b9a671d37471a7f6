"""The straight line in 1/M through estimates of the same trials."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.special

from mlpws.core.arrays import Floats, Integers


@dataclass(frozen=True)
class InverseLine:
    """Each trial's estimate as intercept + slope / M, for M particles."""

    intercepts: Floats  # [trial, time]
    slopes: Floats  # [trial, time]
    p_values: Floats  # [time]; small where the means do not lie on a line


def fit_inverse_line(particles: Integers, information: Floats) -> InverseLine:
    """Fit `[trial, count, time]` estimates trial by trial, so that the errors respect their pairing."""
    design = np.column_stack([np.ones(len(particles)), 1 / particles])
    # The filter's variance falls like 1/M.
    weights = np.sqrt(particles)
    intercepts, slopes = np.einsum(
        "pm,nmt->pnt", np.linalg.pinv(design * weights[:, None]) * weights, information
    )
    # Contrasts that no line can produce; Hotelling's test asks whether their means vanish.
    contrasts = np.einsum("mc,nmt->tnc", scipy.linalg.null_space(design.T), information)
    trials, size = contrasts.shape[1:]
    means = contrasts.mean(axis=1)
    deviations = contrasts - means[:, None]
    precision = np.linalg.inv(deviations.mT @ deviations / trials + 1e-20 * np.eye(size))
    spare = max(trials - size, 1)
    statistic = np.einsum("ti,tij,tj->t", means, precision, means) * spare / size
    return InverseLine(intercepts, slopes, scipy.special.fdtrc(size, spare, np.maximum(statistic, 0)))
