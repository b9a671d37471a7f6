"""The exact marginals that can stand in for a particle filter."""

from mlpws.core.trials import Trials
from mlpws.smc.enumeration import Enumeration
from mlpws.smc.filter import ParticleFilter
from mlpws.smc.kalman import KalmanFilter

Marginaliser = ParticleFilter | KalmanFilter | Enumeration


def exact_instead(particle_filter: ParticleFilter, trials: Trials) -> KalmanFilter | Enumeration | None:
    """Return an exact method for the marginal that this filter would estimate, or None if there is none."""
    return KalmanFilter.instead_of(particle_filter, trials) or Enumeration.instead_of(particle_filter, trials)
