"""Fitted models in words: plainly for the summary, and in full for the report and result.json."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol

from mlpws.core.wording import counted
from mlpws.settings.models import CustomModel, Windowed

if TYPE_CHECKING:  # they need torch
    from mlpws.core.trials import Timing
    from mlpws.models.channels.architecture import Architecture
    from mlpws.models.channels.view import View

_NETWORKS = {
    "glm": "a generalised linear model (GLM)",
    "mlp": "a small neural network (MLP)",
    "lstm": "a recurrent neural network (LSTM)",
    "cnn": "a convolutional neural network (CNN)",
    "custom": "your own network",
}
# Each follows the word "with".
_OUTPUTS = {
    "gaussian": "Gaussian noise",
    "student": "heavy-tailed noise",
    "joint_student": "heavy-tailed noise",
    "skewed": "skewed noise",
    "mixture": "noise from a mixture of Gaussians",
    "flow": "noise of a learned shape",
    "poisson": "Poisson counts",
    "negative_binomial": "negative binomial counts",
    "bernoulli": "a binary response",
    "categorical": "a response of a few levels",
    "discretised": "a response that is rounded to even steps",
    "censored": "a response that is clipped at the ends of its range",
    "inflated": "a response that often takes one exact value",
}
_AUTOREGRESSIVE = re.compile(r"AR\((\d+)\)")
_NUMBERS = "zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"


class Described(Protocol):
    """The parts of a `TrainedChannel` that are put into words."""

    @property
    def architecture(self) -> Architecture: ...
    @property
    def others(self) -> Sequence[Architecture]: ...
    @property
    def view(self) -> View: ...
    @property
    def timing(self) -> Timing: ...


def channel_summary(folds: Sequence[Described]) -> str:
    """Describe the channels of all folds in one plain sentence, by the kind that most of them have."""
    kinds = [_kind(each.architecture) for each in folds]
    ((usual_kind, _),) = Counter(kinds).most_common(1)
    usual = [each for each, kind in zip(folds, kinds, strict=True) if kind == usual_kind]
    network, output = usual_kind
    drives = [each.architecture.drives for each in usual]
    text = _filters_text(drives) if network == "filters" else _NETWORKS[network]
    text += f", with {output}"
    if any(each.architecture.is_contrast for each in usual):
        text += ", and a response to change in any feature"
    elif any(each.architecture.rectified for each in usual):
        text += ", and adaptation"
    if any(each.others for each in usual):
        text += ", in a mixture with other models"
    return f"{text[0].upper()}{text[1:]}{_in_folds(len(usual), len(folds))}."


def fitted_law_summary(names: Sequence[str], folds: int) -> str:
    """Describe the laws that the folds have fitted, by the kind that most have, to follow "The model was".

    `names` are those of the law's race, such as "AR(2)". Laws that differ only in their order are of one kind.
    """
    kinds = [_AUTOREGRESSIVE.sub("AR", name) for name in names]
    ((usual_kind, count),) = Counter(kinds).most_common(1)
    usual = [name for name, kind in zip(names, kinds, strict=True) if kind == usual_kind]
    orders = {int(order) for name in usual for order in _AUTOREGRESSIVE.findall(name)}
    text = _AUTOREGRESSIVE.sub(lambda _: _autoregression_text(orders), usual[0])
    text = text.replace(" of a rising transform", ", on a nonlinear scale")
    link = "" if text.startswith("with ") else "as "
    return f"fitted {link}{text}{_in_folds(count, folds)}"


def _autoregression_text(orders: set[int]) -> str:
    """Describe autoregressive laws that read so many earlier values."""
    most = max(orders)
    if most == 0:
        return "white noise"
    if most == 1:
        earlier = "the one before"
    elif len(orders) == 1:
        earlier = f"the last {most}"
    else:
        earlier = f"up to {most} earlier ones"
    return f"an autoregressive process that predicts each value from {earlier}"


def _in_folds(count: int, folds: int) -> str:
    """Say in how many folds a kind of model won, unless it won in all."""
    return "" if count == folds else f" (in {count} of the {folds} folds; other models won in the rest)"


def _kind(architecture: Architecture) -> tuple[str, str]:
    """Return the name of the network, and its outputs in words."""
    network: str = architecture.model.name
    if network == "glm" and architecture.drives:
        network = "filters"
    return network, " and ".join(dict.fromkeys(_OUTPUTS[each] for each in architecture.outputs))


def _filters_text(counts: Sequence[int]) -> str:
    """Describe GLMs that have so many drives: linear filters, each of which is bent by a learned function."""
    fewest, most = min(counts), max(counts)
    if most == 1:
        return "one linear filter followed by a nonlinearity"
    amount = _spelt(most)
    if fewest < most:
        amount = f"{_spelt(fewest)} {'or' if most == fewest + 1 else 'to'} {amount}"
    return f"{amount} linear filters, each followed by a nonlinearity"


def _spelt(number: int) -> str:
    return _NUMBERS[number] if number < len(_NUMBERS) else str(number)


def channel_details(trained: Described) -> str:
    """Describe one channel in full: its network, its output, and what is done to the data before it reads them."""
    view = trained.view
    parts = [architecture_details(trained.architecture)]
    if trained.others:
        parts.append(f"mixed with {counted(len(trained.others), 'other model')}")
    if view.projection is not None:
        features, directions = (size - sum(trained.timing.clock) for size in view.projection.shape)
        if directions <= features:
            parts.append(
                f"the stimulus's {counted(features, 'feature')} reduced to {counted(directions, 'weighted sum')}"
            )
    if view.feature_warp is not None or view.direction_warp is not None:
        parts.append("the stimulus on a nonlinear scale")
    if view.response_warp is not None:
        parts.append("the response on a nonlinear scale")
    return ", ".join(parts)


def architecture_details(architecture: Architecture) -> str:
    """Describe a network and its output in full. Programs test how this begins and ends: "GLM", "gaussian output"."""
    model = architecture.model
    if isinstance(model, Windowed):
        parts = [
            f"{model.name.upper()} with {model.stimulus_lags} stimulus and {model.history_lags} history lags"
        ]
        if model.traces:
            parts.append(f"running averages over up to {2 ** (model.traces + 1)} steps")
    elif isinstance(model, CustomModel):
        parts = [f"your network {model.network.name}"]
    else:
        parts = [f"{model.name.upper()} {model.num_layers}x{model.hidden_size}"]
    if architecture.pieces > 1:
        parts.append(f"the range of the stimulus cut into {architecture.pieces} pieces")
    if architecture.history_pieces > 1:
        parts.append(f"the range of past responses cut into {architecture.history_pieces} pieces")
    if architecture.is_contrast:
        parts.append("the size of the stimulus's recent change as a further input")
    elif architecture.rectified:
        parts.append("adaptation to the stimulus")
    if architecture.drives:
        parts.append(f"{counted(architecture.drives, 'filter')} with a learned nonlinearity")
    if architecture.sums:
        parts.append("shared noise")
    output = f"{' and '.join(dict.fromkeys(architecture.outputs))} output"
    if model.rank:
        output += f" of rank {model.rank}"
    return ", ".join([*parts, output])
