"""From settings and the data's shape to an untrained channel."""

import numpy as np
import torch
from pydantic import NonNegativeInt, PositiveInt

from mlpws.arrays import Floats
from mlpws.channels.cnn import Cnn
from mlpws.channels.flexible_outputs import Flow, Mixture
from mlpws.channels.glm import Glm
from mlpws.channels.learned import LearnedChannel
from mlpws.channels.lstm import Lstm
from mlpws.channels.network import Network
from mlpws.channels.outputs import Bernoulli, Gaussian, Output, Poisson
from mlpws.errors import MlpwsError
from mlpws.settings.base import Settings
from mlpws.settings.models import CnnModel, GlmModel, LstmModel, NetworkSettings, OutputName

# Above this mean, whole numbers are more likely readings of a converter than counts of events.
_LARGEST_MEAN_COUNT = 10


class Architecture(Settings):
    """All that is needed to rebuild a channel before its weights are loaded."""

    model: NetworkSettings
    stimulus_size: NonNegativeInt
    response_size: PositiveInt

    @property
    def description(self) -> str:
        model = self.model
        if isinstance(model, GlmModel):
            network = f"GLM with {model.stimulus_lags} stimulus and {model.history_lags} history lags"
        else:
            network = f"{model.name.upper()} {model.num_layers}x{model.hidden_size}"
        return f"{network}, {model.output} output" + (f" of rank {model.rank}" if model.rank else "")

    def build(self) -> LearnedChannel:
        output = self._output()
        return LearnedChannel(self._network(output.n_parameters), output, self.stimulus_size)

    def least_weights(self) -> int:
        """How many weights the network has at least, found without allocating them."""
        with torch.device("meta"):
            return sum(weight.numel() for weight in self._network(self.response_size).parameters())

    def _output(self) -> Output:
        model, size = self.model, self.response_size
        if model.rank and (model.output != "gaussian" or model.rank >= size):
            raise MlpwsError(
                f"model.rank={model.rank} needs a Gaussian output with more features than that, "
                f"and this one is {model.output} with {size}; lower model.rank."
            )
        if model.output == "gaussian":
            return Gaussian(size, model.rank)
        if model.output == "mixture":
            return Mixture(size, model.components)
        if model.output == "flow":
            return Flow(size)
        return {"poisson": Poisson, "bernoulli": Bernoulli}[model.output](size)

    def _network(self, parameters: int) -> Network:
        model, context_size = self.model, self.response_size + 1
        match model:
            case LstmModel():
                return Lstm(
                    self.stimulus_size,
                    context_size,
                    parameters,
                    model.hidden_size,
                    model.num_layers,
                    model.backend == "numba",
                    model.bfloat16,
                )
            case CnnModel():
                shape = model.hidden_size, model.num_layers, model.kernel_size
                return Cnn(
                    self.stimulus_size,
                    context_size,
                    parameters,
                    *shape,
                    model.backend == "numba",
                    model.bfloat16,
                )
            case GlmModel():
                return Glm(
                    self.stimulus_size, context_size, parameters, model.stimulus_lags, model.history_lags
                )


def output_for(requested: OutputName, responses: list[Floats]) -> OutputName:
    """Check that the requested distribution can produce the responses; for `auto`, pick one that can."""
    counts = all((x >= 0).all() and (x == np.round(x)).all() for x in responses)
    binary = counts and all(x.max() <= 1 for x in responses)
    if requested == "auto":
        few = all(x.mean(axis=(0, 1)).max() <= _LARGEST_MEAN_COUNT for x in responses)
        return "bernoulli" if binary else "poisson" if counts and few else "gaussian"
    if (requested == "bernoulli" and not binary) or (requested == "poisson" and not counts):
        needed = "0 or 1" if requested == "bernoulli" else "whole numbers from 0 up"
        raise MlpwsError(
            f"model.output={requested} needs responses that are {needed}, and these are not; use model.output=auto."
        )
    return requested
