"""Recipes: what a race for the channel chooses, apart from the weights."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from mlpws.core.policy import POLICY
from mlpws.core.wording import counted
from mlpws.settings.models import OutputName

StimulusWarp = Literal["none", "features", "directions"]  # what of the stimulus is made normal
Layers = Literal["none", "dense", "wide", "lstm"]

HIDDEN_UNITS = 16  # of each layer
CONTRAST_COMPONENTS = 4  # principal components that a contrast reads, besides a stimulus's directions
_LAYER_NAMES = {
    "dense": "hidden layers",
    "wide": "wide hidden layers",
    "lstm": "LSTM",
}
_NONLINEAR_UNITS = {
    "none": 0,
    "dense": HIDDEN_UNITS,
    "wide": 2 * HIDDEN_UNITS,
    "lstm": 256,
}
# Roughly the parameters of each column beyond those of the usual output.
_FURTHER_PARAMETERS = {
    "student": 1,
    "negative_binomial": 1,
    "joint_student": 2,
    "skewed": 2,
    "discretised": 2,
    "mixture": 6,
    "categorical": 6,
}
_WARP_WEIGHTS = 8  # roughly, of one column's rising function
_LIKELY_DIRECTIONS = 8  # at most, where the stimulus's moments are to tell their number


class Size(NamedTuple):
    """How large a channel is. Of two that predict equally well, the smaller wins, with the first field first."""

    nonlinear_units: (
        int  # bent drives and hidden units, which cost the filter most, and rule out an exact one
    )
    weights: int
    earliness: int  # the negative of the shift, so that a response is taken to start early only if that gains


@dataclass(frozen=True)
class Recipe:
    """The form of a channel. `models/solvers/channels/cascade.py` explains drives, bends, pieces and pools."""

    outputs: tuple[OutputName, ...]  # one for each column of the response
    shift: int
    lags: int  # of the stimulus
    history: int  # lags of the response
    traces: int  # running averages of each signal, with ever longer memories
    warp: StimulusWarp = "none"
    directions: int | None = None  # of the stimulus, if it is projected; 0 lets its moments tell how many
    pieces: int = 1  # into which the range of each feature is cut
    rectified: int = (
        0  # signals whose past is read beside the stimulus's: one or both sides of the exciting drive
    )
    contrast: int = 0  # the scale of a contrast, if that is the rectified signal instead
    drives: int = 0  # with none, each column has a linear filter of its own
    is_bent: bool = False
    is_response_warped: bool = False
    pools: int = 0  # through which the columns read each other
    layers: Layers = "none"

    @property
    def is_linear(self) -> bool:
        """Whether the output's parameters are linear in the stimulus as the channel views it."""
        return self.layers == "none" and not (self.is_bent or self.rectified)

    @property
    def projection(self) -> tuple[int, bool] | None:
        """What decides a projection of the stimulus: its directions, and whether a contrast adds to them."""
        return None if self.directions is None else (self.directions, bool(self.contrast))

    @property
    def bends(self) -> int:
        """The number of drives that pass through a nonlinearity."""
        return self.drives if self.is_bent else 0

    @property
    def name(self) -> str:
        """The recipe in words, as the tables of races show it."""
        outputs = " and ".join(dict.fromkeys(self.outputs))
        words = [f"{outputs} of a warped response" if self.is_response_warped else outputs]
        words.append(f"shift {self.shift}, {self.lags} + {self.history} lags")
        if self.directions is not None:
            words.append(
                counted(self.directions, "direction") if self.directions else "directions from moments"
            )
        if self.warp != "none":
            words.append(f"warped {self.warp}")
        if self.pieces > 1:
            words.append(f"stimulus in {self.pieces} pieces")
        if self.contrast:
            words.append(f"contrast over {2 ** (self.contrast + 2)} steps")
        elif self.rectified:
            words.append(counted(self.rectified, "rectified signal"))
        if self.drives:
            words.append(counted(self.drives, "bent drive" if self.is_bent else "straight drive"))
        if self.pools:
            words.append(counted(self.pools, "pool"))
        if self.layers != "none":
            words.append(_LAYER_NAMES[self.layers])
        return ", ".join(words)

    def size(self, features: int) -> Size:
        """Count the units and, roughly, the weights, for a stimulus of so many features."""
        read = features if self.directions is None else self.directions or min(features, _LIKELY_DIRECTIONS)
        if self.contrast and self.directions is not None:
            read += CONTRAST_COMPONENTS
        columns = len(self.outputs)
        filters = (self.drives or columns) * (read * self.pieces + self.rectified) * (self.lags + self.traces)
        own = self.history + self.pools + (_WARP_WEIGHTS if self.is_response_warped else 0)
        shapes = sum(_FURTHER_PARAMETERS.get(each, 0) for each in self.outputs)
        return Size(
            self.bends + self.rectified + _NONLINEAR_UNITS[self.layers],
            filters + columns * own + shapes,
            -self.shift,
        )

    def seconds(self, steps: int, features: int) -> float:
        """Estimate the nominal seconds of a fit to so many steps, by counting its arithmetic."""
        columns, shapes = len(self.outputs), max(_FURTHER_PARAMETERS.get(each, 0) for each in self.outputs)
        # What each column's regression reads: its history, 14 terms a pool, and 12 a drive or else the stimulus.
        terms = self.history + 14 * self.pools + (12 * self.drives or self.lags * features)
        terms = min(terms, POLICY.columns) + 7 * self.bends * shapes
        filters = min(
            self.drives * (self.lags + self.traces) * ((self.directions or features) + self.rectified),
            3 * POLICY.columns,
        )
        solving = 4e-10 * filters**2 * (steps / 2 + filters + columns * terms)
        likelihoods = 1e-6 * steps * columns * (1 + shapes)
        regressions = 3e-8 * steps * columns * terms * (1 + self.drives / 2)
        return 0.03 + solving + likelihoods + regressions
