"""From settings and the data's shape to an untrained channel."""

from collections.abc import Callable
from typing import Annotated

import torch
from pydantic import Field, NonNegativeInt, PositiveInt

from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.core.trials import Trials
from mlpws.models.channels.learned import LearnedChannel
from mlpws.models.networks.cnn import Cnn
from mlpws.models.networks.custom import Custom
from mlpws.models.networks.glm import Glm, Mlp
from mlpws.models.networks.lstm import Lstm
from mlpws.models.networks.network import Network
from mlpws.models.outputs.basic import Bernoulli, Gaussian, Output, Poisson
from mlpws.models.outputs.coded import Categorical, Columns, Hidden
from mlpws.models.outputs.flexible import Flow, JointStudent, Mixture, NegativeBinomial, Student
from mlpws.runtime.torch_state import seeded_torch
from mlpws.settings.base import Settings
from mlpws.settings.models import (
    CnnModel,
    CustomModel,
    Layered,
    LstmModel,
    MlpModel,
    Model,
    NetworkSettings,
    OutputName,
    SmallCount,
)


class Architecture(Settings):
    """All that is needed to rebuild a channel before its weights are loaded."""

    model: NetworkSettings
    stimulus_size: NonNegativeInt
    response_size: PositiveInt
    columns: tuple[OutputName, ...] = ()  # the output of each, where they differ
    levels: PositiveInt = 2  # of a categorical output
    pieces: SmallCount = 1  # into which the range of each feature of the stimulus is cut
    history_pieces: SmallCount = 1  # the same for the past responses
    # The words drive, piece and pool are explained in `solvers.channels.cascade`.
    drives: NonNegativeInt = 0  # bent ones, of a GLM or an MLP
    rectified: Annotated[int, Field(ge=0, le=2)] = 0  # signals of a GLM's or an MLP's `Rectifier`
    is_contrast: bool = False  # whether that gives a contrast
    sums: NonNegativeInt = 0  # pools that each column reads of the columns before it, where noise is shared

    @property
    def outputs(self) -> tuple[OutputName, ...]:
        """The name of each column's output."""
        return self.columns or (self.model.output,) * self.response_size

    @property
    def has_joint_output(self) -> bool:
        """Whether the output is a flow or a mixture of several columns, which cannot be fitted column by column."""
        return "flow" in self.outputs or ("mixture" in self.outputs and self.response_size > 1)

    def with_outputs(self, outputs: tuple[OutputName, ...]) -> "Architecture":
        """Return this architecture with an output for each column. Only Gaussian ones keep a rank."""
        is_mixed = len(set(outputs)) > 1
        model = self.model.model_copy(
            update={
                "output": "auto" if is_mixed else outputs[0],
                "rank": self.model.rank if set(outputs) == {"gaussian"} else 0,
            }
        )
        return self.model_copy(update={"model": model, "columns": outputs if is_mixed else ()})

    def with_network(self, model: NetworkSettings) -> "Architecture":
        """Return this architecture with another network, and the same output."""
        shared = {name: getattr(self.model, name) for name in Model.model_fields}
        return self.model_copy(update={"model": model.model_copy(update=shared)})

    def build(self) -> LearnedChannel:
        """Build the channel, with no scalings fitted and no weights trained."""
        output = self._output()
        sizes = self.stimulus_size, self.pieces, self.history_pieces, self.sums
        return LearnedChannel(self._network(output.n_parameters), output, *sizes)

    def started(self, train: Trials, seed: int) -> LearnedChannel:
        """Build the channel, and start it at the best prediction of these trials that its `linear_term` allows."""
        with seeded_torch(seed):
            channel = self.build()
        linear_term = self.model.linear_term if isinstance(self.model, Layered) else "fitted"
        channel.calibrate(train, regresses=linear_term == "fitted")
        if linear_term == "none":
            channel.network.linear.weight.requires_grad_(False)
        return channel

    def least_weights(self) -> int:
        """Count the weights that the network has at least, without allocating them."""
        if isinstance(self.model, CustomModel):  # whose code may not run without them
            return 0
        with torch.device("meta"):
            return sum(weight.numel() for weight in self._network(self.response_size).parameters())

    def _output(self) -> Output:
        model, size = self.model, self.response_size
        if model.rank and (model.output != "gaussian" or model.rank >= size):
            raise MlpwsError(
                f"{Option('model.rank', model.rank)} needs a Gaussian output with more features than that, "
                f"and this one is {model.output} with {size}; lower {Option('model.rank')}."
            )
        names = list(dict.fromkeys(self.outputs))
        columns = [[column for column, own in enumerate(self.outputs) if own == name] for name in names]
        members = [self._member(name, len(own)) for name, own in zip(names, columns, strict=True)]
        return Columns(members, columns) if self.columns else members[0]

    def _member(self, name: OutputName, size: int) -> Output:
        match name:
            case "gaussian":
                return Gaussian(size, self.model.rank)
            case "mixture":
                return Mixture(size, self.model.components)
            case "categorical":
                return Categorical(size, self.levels)
            case "discretised" | "censored" | "inflated" | "skewed":
                return Hidden(size, name)
        plain: dict[str, Callable[[int], Output]] = {
            "flow": Flow,
            "student": Student,
            "joint_student": JointStudent,
            "poisson": Poisson,
            "negative_binomial": NegativeBinomial,
            "bernoulli": Bernoulli,
        }
        return plain[name](size)

    def _network(self, parameters: int) -> Network:
        model = self.model
        context = self.response_size * self.history_pieces + 1  # the last is the flag of the first step
        sizes = self.stimulus_size * self.pieces, context, parameters
        match model:
            case CustomModel():
                return Custom(model.network, sizes[0] + sizes[1], parameters)
            case LstmModel():
                layers = model.hidden_size, model.num_layers
                return Lstm(*sizes, *layers, model.backend == "numba", model.bfloat16, model.dropout)
            case CnnModel():
                shape = model.hidden_size, model.num_layers, model.kernel_size
                return Cnn(*sizes, *shape, model.backend == "numba", model.bfloat16, model.dropout)
        form = *sizes, model.stimulus_lags, model.history_lags, model.traces, self.drives, self.rectified
        if isinstance(model, MlpModel):
            return Mlp(model.hidden_size, *form, is_contrast=self.is_contrast)
        return Glm(*form, is_contrast=self.is_contrast)
