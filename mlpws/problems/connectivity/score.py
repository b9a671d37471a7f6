"""**Score.** The causation entropy of each source that a target's model has kept, on held-out data.

It is ln Q less the logarithm of the best prediction that does without the source. That prediction is not blind to it:
the source's own parents, its other children and the target's past all tell something of what it did. So a *stand-in*
is fitted, a regression of the source's effect on the pasts of all other signals, and takes the source's place. For a
linear Gaussian network this is the Kalman filter that cannot see the source. Both predictions come from fitted models,
so their difference is an estimate, and not a bound.
"""

from dataclasses import dataclass, replace

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.core.means import mean_and_stderr
from mlpws.problems.connectivity.fit import Source
from mlpws.problems.connectivity.fitting import terms
from mlpws.problems.connectivity.fitting.regression import Model, fitted
from mlpws.problems.connectivity.fitting.selection import Selection
from mlpws.problems.connectivity.fitting.target import MEAN
from mlpws.problems.connectivity.fitting.terms import AnyTerm, Columns, Control, Term, blind_to, normalised
from mlpws.problems.connectivity.preparing.prepared import Prepared
from mlpws.problems.connectivity.preparing.shapes import Shape

_FOLDS = 5
_STRETCHES = 50  # of neighbouring rows, which count as independent, and are dealt out to the folds in turn
_STAND_IN_ENTRY = 2.0  # nats of evidence beyond what the best of all signals has by chance
_ONE_WAY = 0.5  # the correlation of an effect with the source's value, from which it has a sign


@dataclass(frozen=True)
class Link:
    """What was measured of one source of a target."""

    nats: float  # a step
    nats_stderr: float
    delay: int  # steps
    sign: int
    effect: str  # "mean", "spread" or "gated"


class Scoring:
    """Measures the sources of one target's model."""

    def __init__(self, prepared: Prepared, model: Model, columns: Columns) -> None:
        self._prepared, self._model, self._columns = prepared, model, columns
        rows = len(model.target.values)
        self._stretches: Integers = np.arange(rows) * min(_STRETCHES, rows) // rows
        self._log_probs = self._held_out(model)

    def link(self, signal: int, source: Source) -> Link:
        model, target = self._model, self._model.target
        effects = model.effects_of(signal)
        others = blind_to(signal, model.columns, self._prepared, target)
        stand_ins = {
            Control(parameter, "stand-in"): self._stand_in(effect, signal, others)
            for parameter, effect in effects.items()
        }
        without = fitted(target, others | stand_ins, source.without.raw)
        gains = (self._log_probs - self._held_out(without)) * target.steps / target.steps.mean()
        nats, stderr = mean_and_stderr(gains, self._stretches)
        term = source.term
        effect = "gated" if term.gate else ("mean", "spread")[term.parameter]
        delay, sign = self._delay_and_sign(signal, source, effects)
        return Link(float(nats), float(stderr), delay, sign, effect)

    def _held_out(self, model: Model) -> Floats:
        """Return the log likelihood of each row, under weights that were fitted without the fold in which it lies."""
        raw = np.empty_like(model.raw)
        for fold in range(_FOLDS):
            is_held_out = self._stretches % _FOLDS == fold
            raw[:, is_held_out] = fitted(model.target, model.columns, model.raw, ~is_held_out).raw[
                :, is_held_out
            ]
        return model.target.unthinned_log_probs(raw).astype(float)

    def _stand_in(self, effect: Floats, signal: int, others: dict[AnyTerm, Floats]) -> Floats:
        """Return as one column what the pasts of all other signals tell of a source's effect."""
        target = replace(
            self._model.target, family="normal", values=normalised(effect[None])[0], thinning=1.0
        )
        selection = Selection(
            self._prepared, target, self._columns, _STAND_IN_ENTRY + np.log(self._prepared.count)
        )
        selection.barred.add(signal)
        known = {term: rows for term, rows in others.items() if term.parameter == MEAN}
        first = fitted(target, known, target.first_guess())
        gated = [term for term in self._model.columns if isinstance(term, Term) and signal in term.sources]
        gates = [window for term in gated for window in term.windows if window.signal != signal]
        return normalised(selection.foretelling(first, gates).raw[:1])

    def _delay_and_sign(self, signal: int, source: Source, effects: dict[int, Floats]) -> tuple[int, int]:
        """Return the lag at which the source tells most, and the way in which its value then moves the mean."""
        term = source.term
        window = next(each for each in term.windows if each.signal == signal)
        delay = window.first
        if window.width > 1:
            slopes = source.without.slopes[term.parameter]
            if term.gate:
                other = term.gate if window == term.window else term.window
                slopes = slopes * self._columns.of_shapes(other, terms.GATED.gate_shapes)[0]
            centred = (slopes - slopes.mean())[None]
            sums = self._prepared.pasts.lagged_products(
                centred, source.without.target.places, term.way.shapes
            )
            delay += int(np.square(sums[0, :, signal, window.first : window.last + 1]).sum(axis=0).argmax())
        if MEAN not in effects:
            return delay, 0
        rise = self._columns.of_shapes(window, (Shape.VALUE, Shape.RISE))
        correlations = rise @ normalised(effects[MEAN][None])[0] / rise.shape[1]
        correlation = correlations[np.abs(correlations).argmax()]
        return delay, int(np.sign(correlation)) if abs(correlation) > _ONE_WAY else 0
