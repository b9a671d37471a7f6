"""What a race for the channel chooses, apart from the weights."""

from dataclasses import dataclass
from typing import Literal

from mlpws.core.policy import POLICY
from mlpws.settings.models import OutputName

Layers = Literal["none", "dense", "sparse", "wide", "lstm"]
_LAYERS = {
    "dense": "hidden layers",
    "sparse": "hidden layers for each column",
    "wide": "wide hidden layers",
    "lstm": "LSTM",
}
# Rough sizes of the outputs, in weights a column.
_OUTPUT_SIZES = {
    "student": 3,
    "joint_student": 4,
    "negative_binomial": 3,
    "skewed": 5,
    "discretised": 5,
    "mixture": 12,
    "categorical": 12,
}


@dataclass(frozen=True)
class Recipe:
    outputs: tuple[OutputName, ...]
    shift: int
    lags: int
    history: int
    traces: int
    warp: Literal["none", "features", "directions"] = "none"  # of the stimulus
    directions: int | None = None  # of the stimulus, if it is projected; 0 lets its moments tell how many
    pieces: int = 1
    drives: int = 0
    is_bent: bool = False
    is_response_warped: bool = False
    history_pieces: int = 1
    pools: int = 0  # through which the columns read each other
    layers: Layers = "none"

    @property
    def bends(self) -> int:
        return self.drives * self.is_bent

    @property
    def name(self) -> str:
        parts = [
            " and ".join(dict.fromkeys(self.outputs)) + " of a warped response" * self.is_response_warped,
            f"shift {self.shift}, {self.lags} + {self.history} lags",
            {None: "", 0: "directions from moments"}.get(self.directions, f"{self.directions} direction(s)"),
            f"warped {self.warp}" * (self.warp != "none"),
            f"stimulus in {self.pieces} pieces" * (self.pieces > 1),
            f"history in {self.history_pieces} pieces" * (self.history_pieces > 1),
            f"{self.drives} {'bent' if self.is_bent else 'straight'} drive(s)" * bool(self.drives),
            f"{self.pools} pool(s)" * bool(self.pools),
            _LAYERS.get(self.layers, ""),
        ]
        return ", ".join(filter(None, parts))

    def seconds(self, steps: int, features: int) -> float:
        """Nominal ones, of one slice: for the output's likelihood, and for the regression's terms."""
        shapes = (
            max(_OUTPUT_SIZES.get(each, 0) for each in self.outputs) // 2
        )  # parameters beside the location
        terms = (
            self.history * self.history_pieces + 14 * self.pools + (12 * self.drives or self.lags * features)
        )
        terms = min(terms, POLICY.columns) + 7 * self.bends * shapes
        filters = min(
            self.drives * (self.lags + self.traces) * (self.directions or features), 3 * POLICY.columns
        )
        solving = 4e-10 * filters**2 * (steps / 2 + filters + len(self.outputs) * terms)
        return (
            0.03
            + solving
            + steps * len(self.outputs) * (1e-6 * (1 + shapes) + 3e-8 * terms * (1 + self.drives / 2))
        )

    def size(self, features: int) -> float:
        """Roughly the weights that it may use, and what it costs the filter. It only orders candidates that tie."""
        read = features if self.directions is None else self.directions or min(features, 8) - 0.5
        columns = len(self.outputs)
        size = (self.drives or columns + 0.5) * read * self.pieces * (10 + self.lags / 4) - self.shift / 10
        size += columns * (self.history * self.history_pieces / 10 + self.pools + 5 * self.is_response_warped)
        size += sum(_OUTPUT_SIZES.get(each, 0) for each in self.outputs)
        # A warped stimulus is closer to normal, which makes its law simpler.
        size -= {"none": 0, "features": 0.01, "directions": 0.02}[self.warp]
        # From four on, bent drives cost more than hidden layers.
        return size + 3e5 * self.bends + {"none": 0, "lstm": 1e7}.get(self.layers, 1e6)
