"""How the particles of a reaction network move, in continuous time. `hidden.py` has the filter around them.

With a(t) the total propensity of the reactions that would change something observed,

    between observed jumps    a particle runs Gillespie's algorithm on the others, and ln w falls by the integral of a
    at an observed jump       ln w gains the log of the propensities that could have made it, and it takes one of them

The plain filter's side of the bound holds for any forecaster. Hence it may keep a floor under its propensities, and a
jump that none of its particles could have made costs it much, but not everything.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlpws import kernels
from mlpws.core.arrays import Floats, Integers
from mlpws.core.errors import MlpwsError
from mlpws.models.reactions.formulas import names_in, program_for
from mlpws.models.reactions.network import Network
from mlpws.smc.hidden import Moved, Observation, Particles, Stretch, View
from mlpws.smc.streams import Streams

# The floor is this share of a reaction's mean rate, over the number of particles, so that it vanishes as the gap does.
_FLOOR = 0.1


@dataclass(frozen=True, eq=False)
class JumpObservation(Observation):
    """What one filter sees of a network."""

    roles: "kernels.jumps.Roles"  # with the floors of a single particle

    @classmethod
    def of(
        cls, network: Network, rates: Floats, scored: Sequence[str], given: Sequence[str] = ()
    ) -> "JumpObservation":
        """Set up the forecast of the `scored` species, from their own past and that of the `given` ones.

        `rates` are the reactions' mean rates, roughly, and must not come from the trials that are scored.
        """
        view = View.of(network, scored, given)
        is_seen = network.changing(view.observed)
        formulas = [
            each if is_kept else 0.0
            for each, is_kept in zip(network.propensities, view.reactions, strict=True)
        ]
        is_unsure = np.array([not names_in(each).isdisjoint(view.unknown) for each in formulas])
        roles = kernels.jumps.Roles(
            hidden=np.flatnonzero(view.reactions & ~is_seen).astype(np.uint64),
            seen=np.flatnonzero(view.reactions & is_seen).astype(np.uint64),
            kinds=_kinds(network, view.observed),
            scored=_kinds(network, scored) if view.is_scored_apart else np.zeros(0, np.int64),
            floors=np.where(is_unsure & is_seen, _FLOOR * rates, 0.0),
        )
        changes = network.changes[:, network.columns([*view.hidden, *view.observed])]
        return cls(view, program_for(formulas, view.names, changes), roles)

    def propagate(
        self, course: "kernels.gillespie.Events", stretch: Stretch, particles: Particles, streams: Streams
    ) -> Moved:
        floor_share = 1 / particles.states.shape[1] if particles.slots[0] < 0 else 0
        roles = self.roles._replace(floors=self.roles.floors * floor_share)
        increments, scores, lost, drawn = kernels.jumps.propagate(
            self.program,
            roles,
            course,
            *stretch,
            particles.states,
            particles.log_weights,
            particles.slots,
            streams.states,
        )
        if drawn.min() < 0:
            raise MlpwsError(
                "The network explodes in some of the states that its hidden species can reach; check for reactions "
                "that speed themselves up without limit."
            )
        return Moved(increments, scores, lost, drawn)


def _kinds(network: Network, names: Sequence[str]) -> Integers:
    """Number the reactions, so that those which change these species alike get the same. The others get -1."""
    _, kinds = np.unique(network.changes[:, network.columns(names)], axis=0, return_inverse=True)
    return np.where(network.changing(names), kinds.ravel(), -1)
