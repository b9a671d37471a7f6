"""How the particles of Langevin equations move. `hidden.py` has the filter around them.

In a step h of Euler and Maruyama, each variable changes by a normal number of mean f h and variance g² h, where f is
its drift and g its noise. A particle draws that for its hidden variables. An observed change d weighs it by

    ln w  +=  (f d - f² h / 2) / g²,

which is the normal density of d over that without a drift. The latter is the same in every term of the information, and
so cancels, as long as g depends on nothing hidden.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlpws import kernels
from mlpws.core.arrays import Floats
from mlpws.models.equations import Equations
from mlpws.models.reactions.formulas import program_for
from mlpws.smc.hidden import Moved, Observation, Particles, Stretch, View
from mlpws.smc.streams import Streams


class Steps(NamedTuple):
    """The values of all variables at every step of some trials, from time zero on."""

    values: Floats  # [trial, step, variable]
    step: float  # its duration


@dataclass(frozen=True, eq=False)
class DiffusionObservation(Observation):
    """What one filter sees of some Langevin equations."""

    roles: "kernels.euler.Roles"

    @classmethod
    def of(
        cls, equations: Equations, scored: Sequence[str], given: Sequence[str] = ()
    ) -> "DiffusionObservation":
        """Set up the forecast of the `scored` variables, from their own past and that of the `given` ones."""
        view = View.of(equations.links, scored, given)
        variables = [*view.hidden, *view.observed]
        weighed = [
            *scored,
            *(name for name in given if view.is_scored_apart and equations.reads(name, view.unknown)),
        ]
        needed = {*view.hidden, *weighed}
        formulas = [
            part[name] if name in needed else 0.0
            for part in (equations.drifts, equations.noises)
            for name in variables
        ]
        roles = kernels.euler.Roles(
            columns=np.array(equations.links.columns(variables)),
            hidden=len(view.hidden),
            weighed=np.array([variables.index(name) for name in weighed]),
            scored=len(scored) if view.is_scored_apart else 0,
        )
        return cls(view, program_for(formulas, view.names), roles)

    def propagate(self, course: Steps, stretch: Stretch, particles: Particles, streams: Streams) -> Moved:
        first, last = (round(time / course.step) for time in stretch.span)
        switches = np.rint(stretch.switches / course.step).astype(np.int64)
        increments, scores = kernels.euler.propagate(
            self.program,
            self.roles,
            *course,
            (first, last),
            switches,
            stretch.inputs,
            particles.states,
            particles.log_weights,
            particles.slots,
            streams.states,
        )
        return Moved(increments, scores)
