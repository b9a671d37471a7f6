"""The contrastive bound on the information between a response and a stimulus (InfoNCE; van den Oord et al. 2018).

A **critic** f(x, s) scores how well a stimulus fits a response. Each response is shown a **block** of K recorded
stimuli, of which one is its own, and for every critic

    E[ f(x, s) - ln mean_j exp f(x, s_j) ]  <=  I(X; S).

The recorded stimuli are their own marginal, so no model of it can invent information. The stimuli of a block are alike
in their clock, so neither can the time of day.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from mlpws.core.arrays import Floats, Integers, standardised
from mlpws.questions.prediction.timeline import Timeline

# The chance that the critic is given no say. That keeps one astonishing pair from costing more than 7 nats.
_DOUBT = 1e-3


@dataclass(frozen=True)
class Contrast:
    """Some pairs of one lead, in their blocks."""

    pairs: Integers
    blocks: list[Integers]  # places among the pairs

    @classmethod
    def of(
        cls, timeline: Timeline, pairs: Integers, lead: int, size: int, rng: np.random.Generator
    ) -> "Contrast":
        """Deal the pairs to blocks of `size` up to twice as many, at random among those of a like clock."""
        samples = pairs + lead
        order = rng.permutation(len(pairs))
        when = timeline.s_clock[samples]
        if timeline.are_trials:
            when = np.column_stack([when, timeline.steps[samples]])
        parts = [order]
        if (
            timeline.is_design
        ):  # then even neighbouring steps differ in their stimuli, and the response tells the step
            steps = timeline.steps[samples[order]]
            parts = [order[steps == step] for step in np.unique(steps)]
        when = standardised(when)
        return cls(pairs, [block for part in parts for block in _halved(part, when, size)])

    @property
    def ceiling(self) -> float:
        """The most nats that these blocks can show."""
        sizes = [len(block) for block in self.blocks]
        return float(np.average(np.log(sizes), weights=sizes))

    def stacked(self, most_pairs: int) -> Integers:
        """Return about so many pairs as `[block, place]`, in blocks that are cut to one size."""
        size = int(np.median([len(block) for block in self.blocks])) - 1 or 1
        whole = np.array([block[:size] for block in self.blocks if len(block) >= size])
        return whole[:: 1 + whole.size // most_pairs]

    def scores(self, left: Floats, right: Floats) -> Floats:
        """Return each pair's nats under the critic whose value is the product of a row of `left` and one of `right`."""
        found = np.empty(len(self.pairs))
        for block in self.blocks:
            found[block] = block_scores(torch.from_numpy(left[block]), torch.from_numpy(right[block])).numpy()
        return found


def block_scores(left: Tensor, right: Tensor) -> Tensor:
    """Return the nats of each pair in `[..., pair, term]` blocks."""
    # Each response has a column, since torch normalises short columns faster than short rows.
    shares = (right @ left.mT).log_softmax(dim=-2).diagonal(dim1=-2, dim2=-1).exp()
    ratios = shares.shape[-1] * shares
    return ((1 - _DOUBT) * ratios + _DOUBT).log()


def _halved(places: Integers, when: Floats, size: int) -> list[Integers]:
    """Halve some places again and again, each time along the column of `when` in which they differ most."""
    if len(places) < 2 * size:
        return [places]
    if when.shape[1]:
        places = places[np.argsort(when[places, when[places].std(axis=0).argmax()], kind="stable")]
    return [block for half in np.array_split(places, 2) for block in _halved(half, when, size)]
