"""Where the trials come from."""

from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from mlpws.settings.base import Settings, by_name
from mlpws.settings.equations import EquationsSource
from mlpws.settings.paper import PAPERS_CELLS, PAPERS_CNN
from mlpws.settings.quantities import Quantity
from mlpws.settings.reactions import NetworkSource
from mlpws.settings.sources import Detected, FileSource, Layout, Name, Names, SpikesSource
from mlpws.settings.targets import OwnCode

# A standard error needs two trials.
TrialCount = Annotated[int, Field(ge=2)]
Values = Annotated[
    tuple[bool | int | float | str, ...],
    Field(min_length=1),
    BeforeValidator(lambda value: value if isinstance(value, list | tuple | set) else [value]),
]
Decay = Annotated[float, Field(gt=-1, lt=1)]


class DatasetChoice(Settings):
    """The base of the choices of `dataset`. Beside its own options, each sets defaults for the rest of the job."""

    quantity: Quantity = "mutual_information"

    usual: ClassVar[dict[str, str]] = {"input": "fitted", "model": "auto"}  # unless others are chosen
    # Defaults that it changes: always, under "", and with some choices, as under "model=lstm". Later ones win.
    adjusts: ClassVar[dict[str, dict[str, Any]]] = {}
    is_simulated: ClassVar[bool] = False


class Simulated(DatasetChoice):
    """A system that is simulated in independent trials. conf/dataset/ gives the equation of each benchmark."""

    n_train: PositiveInt = 1000
    n_val: TrialCount = 1000
    n_test: TrialCount = 1000
    length: PositiveInt

    is_simulated = True


class Example1(Simulated):
    """The paper's Example I: a leaky response to a logistic function of the stimulus."""

    name: Literal["example1"] = "example1"
    length: PositiveInt = 50
    gamma: float = 1.0
    rho: Decay = 0.2
    noise_std: PositiveFloat = 0.2

    usual: ClassVar[dict[str, str]] = {"input": "example1", "model": "lstm"}


class Example2(Simulated):
    """The paper's Example II: a leaky response with the gain `alpha`, and a nonlinearity that `beta` sets."""

    name: Literal["example2"] = "example2"
    length: PositiveInt = 30
    alpha: float = 10.0
    beta: NonNegativeFloat = 5.0
    rho: Decay = 0.9048374180359595  # exp(-0.1)
    noise_std: PositiveFloat = 1.0

    usual: ClassVar[dict[str, str]] = {"input": "example2", "model": "lstm"}


class Linear(Simulated):
    """A linear response with normal noise, whose information has a closed form."""

    name: Literal["linear"] = "linear"
    length: PositiveInt = 20
    alpha: float = 1.0
    rho: Decay = 0.5
    noise_std: PositiveFloat = 1.0

    usual: ClassVar[dict[str, str]] = {"input": "linear", "model": "lstm"}


class Bimodal(Simulated):
    """A linear response whose noise sometimes jumps."""

    name: Literal["bimodal"] = "bimodal"
    length: PositiveInt = 20
    alpha: float = 1.0
    rho: Decay = 0.5
    noise_std: PositiveFloat = 0.3
    jump: float = 3.0
    jump_probability: Annotated[float, Field(gt=0, lt=1)] = 0.3

    usual = Linear.usual


class Loop(Simulated):
    """A closed loop, in which the stimulus answers the response."""

    name: Literal["loop"] = "loop"
    quantity: Quantity = "directed_information"
    length: PositiveInt = 50
    feedback: float = 1.0
    gamma: float = 3.0

    usual: ClassVar[dict[str, str]] = {"input": "loop", "model": "lstm"}


class Example3(Simulated):
    """The paper's Example III: the stimulus sets the size of a hidden factor that several responses share."""

    name: Literal["example3"] = "example3"
    length: PositiveInt = 100
    alpha: float = 1.0
    loading: float = 1.0
    noise_std: PositiveFloat = 0.5
    factor_tau: PositiveFloat = 3.0
    outputs: PositiveInt = 2

    usual: ClassVar[dict[str, str]] = {"input": "example3", "model": "lstm"}
    adjusts: ClassVar[dict[str, dict[str, Any]]] = {
        "model=lstm": {"model": {"hidden_size": 64, "rank": 1}},
        "model=paper": {"model": {"hidden_size": 64, "rank": 1}},
        "smc=auto": {"smc": {"budget": 600.0}},
        "smc=paper": {"smc": {"particles": 1024}},
    }


class Custom(Simulated):
    """A simulator of the user's."""

    name: Literal["custom"] = "custom"
    simulator: OwnCode
    length: PositiveInt = 50
    dt: PositiveFloat | None = None

    usual: ClassVar[dict[str, str]] = {"input": "white", "model": "auto"}


class Reactions(DatasetChoice, NetworkSource):
    """A simulated reaction network."""

    name: Literal["network"] = "network"

    usual: ClassVar[dict[str, str]] = {"input": "network", "model": "auto"}
    is_simulated = True


class Langevin(DatasetChoice, EquationsSource):
    """Simulated Langevin equations."""

    name: Literal["langevin"] = "langevin"

    usual = Reactions.usual
    is_simulated = True


class Partition(DatasetChoice):
    """How a recording becomes trials. What is None is chosen from the data."""

    n_train: PositiveInt | None = None
    n_val: TrialCount | None = None
    n_test: TrialCount | None = None
    length: PositiveInt | None = None
    warmup: NonNegativeInt | None = None
    cross_fit: bool | None = None


class Recorded(Partition):
    """A recording of the user's."""

    shift: int | None = None  # steps by which the response follows the stimulus


class Arrays(Recorded):
    """What a Python caller holds in memory."""

    name: Literal["arrays"] = "arrays"
    dt: PositiveFloat | None = None
    transform: Literal["log"] | None = None  # of the stimulus
    layout: Layout | None = None


class File(Recorded, FileSource):
    """A file of sampled signals, or a table of cells and doses."""

    name: Literal["file"] = "file"
    trial: Detected | Names = None  # type: ignore[assignment]
    where: dict[Name, Values] | None = None  # the rows of a table to take
    group: Names | None = None  # such as the well, whose trials or cells stay together
    dt_from: Name | None = None  # a number in the file: the seconds between its samples
    # The responses to a repeated stimulus. None takes the names above, which in the same file end in `_repeat`.
    repeat_path: Path | None = None
    repeat_stimulus: Names | None = None
    repeat_response: Literal[False] | Names | None = None  # False takes no repeats
    repeat_layout: Layout | None = None

    @property
    def trial_column(self) -> Detected:
        """The one column that numbers the trials. Any several that the user named have to be joined by now."""
        assert not isinstance(self.trial, tuple)
        return self.trial


class Spikes(Recorded, SpikesSource):
    """A file of event times, which are counted in bins."""

    name: Literal["spikes"] = "spikes"


def _as_cells(value: Any) -> Any:
    if value in ("all", "paper"):
        return value
    cells = [value] if isinstance(value, int) else value
    if not (isinstance(cells, list | tuple) and cells and all(type(cell) is int for cell in cells)):
        raise ValueError("it should be all, paper, a cell's number, or a list such as [4,20]")
    return cells


Neurons = Annotated[Literal["all", "paper"] | tuple[int, ...], BeforeValidator(_as_cells)]


class RetinaWindows(Partition):
    """How the retina's recording, real or simulated, is cut into windows."""

    length: PositiveInt = 400
    warmup: NonNegativeInt = 50
    cross_fit: bool | None = False
    overlap: Annotated[float, Field(ge=0, le=0.9)] = 0.5
    dt: PositiveFloat = 0.01
    frame_clock: bool = True  # if not, the input takes a step in every bin, as the paper assumes
    neurons: Neurons = "paper"

    usual: ClassVar[dict[str, str]] = {"input": "retina", "model": "cnn"}
    adjusts: ClassVar[dict[str, dict[str, Any]]] = {
        "": {"rate_start": 50, "trainer": {"max_epochs": 8, "patience": 5, "batch_size": 16, "threads": 2}},
        "model=cnn": {"model": {"output": "poisson", "bfloat16": True}},
        "model=paper": PAPERS_CNN,
        "smc=auto": {"smc": {"budget": 600.0}},
        "task=capacity": {"task": {"length": 100, "final_trials": 300}},
        "task=cells": {
            "dataset": {"overlap": 0.0},
            "trainer": {"max_epochs": 16, "patience": 10},
            "task": {"max_epochs": 10},
        },
        "model=paper task=cells": PAPERS_CELLS,
    }


class Retina(RetinaWindows):
    """The real recording of the retina study."""

    name: Literal["retina"] = "retina"
    path: Path = Path("data/barmovie0113extended.data")


class RetinaSim(RetinaWindows):
    """The simulated retina that stands in for the real one."""

    name: Literal["retina_sim"] = "retina_sim"
    dt: Annotated[float, Field(ge=0.01, le=0.01)] = 0.01  # the simulated cells are defined on these bins
    repeats: Annotated[int, Field(ge=2, le=2000)] = 136

    is_simulated = True


DatasetSettings = Annotated[
    Example1
    | Example2
    | Example3
    | Linear
    | Bimodal
    | Loop
    | Custom
    | Reactions
    | Langevin
    | Arrays
    | File
    | Spikes
    | Retina
    | RetinaSim,
    Field(discriminator="name"),
]
DATASETS: dict[str, type[DatasetChoice]] = by_name(DatasetSettings)
