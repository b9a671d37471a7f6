"""The systems to time, with channels trained far enough that resampling is as in a real run."""

from dataclasses import dataclass, replace
from functools import cache

from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from mlpws.cli.packaged_config import CONF
from mlpws.cli.validation import validated
from mlpws.core.trials import Trials
from mlpws.io.context import Context
from mlpws.models.channels.learned import LearnedChannel
from mlpws.models.channels.protocol import Channel
from mlpws.models.laws.state_space import StateSpaceProcess
from mlpws.models.networks.cnn import Cnn
from mlpws.models.networks.glm import Glm
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.plan import load_dataset
from mlpws.questions.fit import obtain_channel
from mlpws.settings.run import JobSettings
from mlpws.settings.smc import Scheme
from mlpws.smc.filter import FilterTrace, ParticleFilter
from mlpws.smc.forecast import Forecast
from mlpws.smc.passes import Pass, run_passes
from mlpws.smc.twist import Twist

_RETINA = "dataset=retina_sim dataset.repeats=12 dataset.frame_clock=false trainer.max_epochs=2"
OPTIONS = {
    "exact": "dataset=example1 estimator=pws",
    "LSTM 2x32": "dataset=example2",
    "LSTM 2x32 bfloat16": "dataset=example2 model.bfloat16=true",
    "GLM": "dataset=example2 model=glm",
    "MLP": "dataset=example2 model=mlp",
    "LSTM 2x64": "dataset=example3 trainer.max_epochs=8",
    "CNN 4x256": f"{_RETINA} model=cnn_collective",
    "CNN 4x256 float32": f"{_RETINA} model=cnn_collective model.bfloat16=false",
    "CNN 4x20": f"{_RETINA} model=cnn_single dataset.neurons=220",
    "CNN 4x20 float32": f"{_RETINA} model=cnn_single dataset.neurons=220 model.bfloat16=false",
}


def job_for(options: str) -> tuple[Dataset, JobSettings]:
    with initialize_config_dir(str(CONF), version_base="1.3"):
        settings = validated(OmegaConf.to_container(compose("config", options.split()), resolve=True))
    return load_dataset(settings.dataset, settings.input, settings.seed), settings


@dataclass(frozen=True)
class Workload:
    data: Dataset
    settings: JobSettings
    channel: Channel

    @property
    def process(self) -> StateSpaceProcess:
        assert isinstance(self.data.input, StateSpaceProcess)
        return self.data.input

    def trials(self, count: int, length: int | None = None) -> Trials:
        test = self.data.test[:count]
        return replace(test, s=test.s[:, :length], x=test.x[:, :length], warmup=0)

    def run(
        self, trials: Trials, particles: int, scheme: Scheme | None = None, pinned: bool = True
    ) -> FilterTrace:
        scheme, proposal = scheme or Scheme(), None
        if scheme.proposal == "regression":
            train = self.data.folds[0].train
            proposal = Twist(Forecast(train.s, train.x, 4, 0), 0, scheme.widening)
        particle_filter = ParticleFilter(self.process, self.channel, particles, scheme, proposal)
        return run_passes([Pass((0,), particle_filter, trials, pinned)])[0]

    @property
    def flops(self) -> int:
        """Of one particle-step. What depends on the responses alone is needed once a trial, and not counted."""
        assert isinstance(self.channel, LearnedChannel)
        network, shared = self.channel.network, self.channel.output.dimension + 1
        total = sum(weight.numel() for weight in network.parameters() if weight.ndim > 1)
        if isinstance(network, Glm):
            return 2 * (total - network.shared_weights)
        first = (
            network.convolutions[0].weight[:, 0]
            if isinstance(network, Cnn)
            else network.lstm.weight_ih_l0[:, 0]
        )
        return 2 * (total - shared * (first.numel() + network.linear.out_features))


@cache
def workload(name: str) -> Workload:
    data, settings = job_for(OPTIONS[name])
    return Workload(data, settings, obtain_channel(data, settings, Context())[0])
