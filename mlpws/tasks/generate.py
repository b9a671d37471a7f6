"""Generative mode: the information of the model itself, under any input."""

import time
from dataclasses import dataclass, replace

from mlpws import seeds
from mlpws.channels.protocol import Channel
from mlpws.data.dataset import Dataset, Split
from mlpws.data.simulated import simulate
from mlpws.errors import MlpwsError
from mlpws.estimators.filter_choice import check_scheme
from mlpws.estimators.input_law import InputLaw, input_law
from mlpws.estimators.job import Job
from mlpws.estimators.marginalisation import marginalise
from mlpws.inputs.protocol import InputProcess
from mlpws.reporting.summary import Rows, summary_rows
from mlpws.result import Result
from mlpws.settings.inputs import FittedInput
from mlpws.settings.run import RunSettings
from mlpws.settings.smc import GuidedSmc
from mlpws.settings.tasks import GenerateTask
from mlpws.tasks.channel_source import obtain_channel
from mlpws.trials import Trials

_VALIDATION_TRIALS = 256


@dataclass(frozen=True)
class Stimulus:
    process: InputProcess
    hold: float = 1.0


@dataclass(frozen=True)
class Generator:
    """Draws trials from a channel, and scores them with that same channel."""

    job: Job
    channel: Channel
    model: str | None  # None for an exact channel
    length: int | None
    runaway_share: float = 0.0  # of the trials, which may be left out for running away

    def information(self, stimulus: Stimulus, count: int, purpose: str) -> Result:
        """Runs with the same `purpose` share their random numbers, which makes their differences precise."""
        started, source = time.perf_counter(), self.job.data
        template, seed = source.folds[0].test, seeds.torch_seed(self.job.method.seed, purpose)
        steps = template.warmup + (self.length or template.length)
        spare = int(self.runaway_share * count)

        def draw(part: str, size: int) -> Trials:
            rng = seeds.generator(seed, part)
            return simulate(
                stimulus.process, self.channel, size, steps, rng, stimulus.hold, min(spare, size // 4)
            )

        test = draw("test", count)
        validation = draw("validation", min(max(count // 4, 16), _VALIDATION_TRIALS))
        # Only a learned proposal needs training trials.
        parts = (
            draw("train", count) if isinstance(self.job.method.smc, GuidedSmc) else validation,
            validation,
            test,
        )
        split = Split(*(replace(part, warmup=template.warmup) for part in parts))
        job = self.job.on(
            Dataset(source.name, (split,), stimulus.process, simulated=True, dt=source.dt), seed=seed
        ).apart("learned" if self.model else "exact")
        warning = (
            f"The model ran away in {count - len(test)} of {count} trials, which were left out; "
            "train it on a broader stimulus to be sure of this input."
        )
        law = InputLaw(
            [stimulus.process], "none" if self.model else "strict", [warning] * (len(test) < count)
        )
        check_scheme(job, law)
        result = marginalise(job, law, [self.channel])
        seconds = {"train": self.job.stopwatch.seconds, "estimate": time.perf_counter() - started}
        return replace(result, model=self.model, seed=self.job.method.seed, seconds=seconds, generative=True)


def experiment_stimulus(job: Job) -> Stimulus:
    """The dataset's input: as declared, whatever was recorded, or else as fitted."""
    data, test = job.data, job.data.folds[0].test
    process = (
        input_law(data, job.method.seed).processes[0] if isinstance(data.input, FittedInput) else data.input
    )
    if process.dimension != test.s.shape[2]:
        raise MlpwsError(
            f"The input has {process.dimension} feature(s), and the channel takes {test.s.shape[2]}."
        )
    return Stimulus(process, data.hold)


def generate(job: Job, settings: RunSettings, task: GenerateTask) -> Rows:
    stimulus = experiment_stimulus(job)
    generator = Generator(job, *obtain_channel(job), task.length)
    result = generator.information(stimulus, task.trials or len(job.data.test), "generated")
    job.announce(result)
    return summary_rows(result)
