"""Generative mode: the information of the model itself, under any input."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from mlpws.core.arrays import Flags
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.trials import Split, Trials
from mlpws.core.wording import counted
from mlpws.io.context import Context
from mlpws.io.results.estimate import Estimate
from mlpws.models.channels.protocol import Channel
from mlpws.models.drawing import as_it_draws, simulate
from mlpws.models.laws.protocol import InputProcess
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.fitting.filters import chosen_filters
from mlpws.problems.series.fitting.first_filters import check_scheme, first_filters
from mlpws.problems.series.fitting.input_law import InputLaw, input_law
from mlpws.problems.series.scores import LearnedChannels
from mlpws.problems.series.scoring.marginalisation import marginalise
from mlpws.problems.series.summarising import check_scorable, summarise
from mlpws.questions.fit import obtain_channel
from mlpws.runtime import seeds
from mlpws.settings.estimators import MlPwsOfUsersChannel
from mlpws.settings.inputs import FittedInput
from mlpws.settings.run import JobSettings, Method
from mlpws.settings.smc import LearnedSmc
from mlpws.settings.tasks.generating import GenerateTask, Sampling

_MOST_VALIDATION_TRIALS = 256  # to generate for choosing the filter
# The share of an input's trials that may run away and be left out. Among many trials of many cells, some cell will by
# chance double its record.
_RUNAWAY_SHARE = 0.02


def run(data: Dataset, settings: JobSettings, task: GenerateTask, context: Context) -> Estimate:
    """Estimate the information of the channel itself, on its responses to fresh draws of the dataset's input."""
    stimulus = experiment_stimulus(data, settings.seed)
    generator = Generator.of(data, settings, task, context)
    return generator.information(stimulus, task.trials or len(data.test), "generated")


@dataclass(frozen=True)
class Stimulus:
    """An input to draw trials from."""

    process: InputProcess
    hold: float = 1.0  # steps a frame
    schedule: Flags | None = None  # the steps of a trial at which frames begin, if they come at uneven times


@dataclass(frozen=True)
class Generator:
    """Draws trials from a channel, and scores them with that same channel."""

    source: Dataset  # whose windows the generated trials resemble
    method: Method
    context: Context
    length: int | None  # of a trial; None takes the source's
    channel: Channel
    learned: LearnedChannels | None  # None for an exact channel
    training_seconds: float = 0.0

    @classmethod
    def of(cls, data: Dataset, method: Method, task: Sampling, context: Context) -> "Generator":
        """Make the generator of the channel that `method` names, and train that if need be."""
        started = time.perf_counter()
        channel, learned = obtain_channel(data, method, context)
        seconds = time.perf_counter() - started if method.trains_channel else 0.0
        return cls(data, method, context, task.length, as_it_draws(channel), learned, seconds)

    def information(self, stimulus: Stimulus, count: int, purpose: str) -> Estimate:
        """Estimate the information in `count` generated trials.

        Calls with the same `purpose` share their random numbers, which makes their differences precise.
        """
        started = time.perf_counter()
        learned = self.learned
        method = self.method.changed(seed=seeds.torch_seed(self.method.seed, purpose))
        data = self._generated(stimulus, count, method.seed)
        findings = _left_out(count - len(data.test), count)
        # What a learned channel conveys is no bound on what the real system does.
        is_true_channel = not (learned or isinstance(method.estimator, MlPwsOfUsersChannel))
        law = InputLaw([stimulus.process], "strict" if is_true_channel else "none", findings)
        context = self.context.apart("learned" if learned else "exact")
        check_scorable(data, method)
        check_scheme(data, method)
        filters = chosen_filters(
            data, method, first_filters(data, method, law, [self.channel]).filters, context
        )
        result = summarise(data, method, marginalise(data, method, law, filters, context))
        seconds = {"train": self.training_seconds, "estimate": time.perf_counter() - started}
        result = replace(result, seed=self.method.seed, seconds=seconds, generative=True)
        if learned is None:
            return result
        return replace(
            result,
            model=learned.description,
            model_summary=learned.summary,
            channels=tuple(learned.trained),
            val_loss=learned.val_loss,
        )

    def trials(self, stimulus: Stimulus, count: int, purpose: str) -> Trials:
        """Draw the trials that `information` scores when it is given the same arguments."""
        return self._generated(stimulus, count, seeds.torch_seed(self.method.seed, purpose)).test

    def _generated(self, stimulus: Stimulus, count: int, seed: int) -> Dataset:
        """Draw `count` test trials, less any that ran away, and further trials on which to choose the filter."""
        template = self.source.folds[0].test
        spare = math.ceil(_RUNAWAY_SHARE * count)
        steps = template.warmup + (self.length or template.length)
        schedule = None if stimulus.schedule is None else np.resize(stimulus.schedule, steps)

        def draw(part: str, size: int) -> Trials:
            rng = seeds.generator(seed, part)
            trials = simulate(
                stimulus.process,
                self.channel,
                size,
                steps,
                rng,
                stimulus.hold,
                min(spare, size // 4),
                schedule,
            )
            return replace(trials, warmup=template.warmup)

        test = draw("test", count)
        validation = draw("validation", min(max(count // 4, 16), _MOST_VALIDATION_TRIALS))
        # Only a learned proposal needs training trials.
        train = draw("train", count) if isinstance(self.method.smc, LearnedSmc) else validation
        split = Split(train, validation, test)
        return Dataset(
            self.source.name,
            (split,),
            stimulus.process,
            simulated=True,
            dt=self.source.dt,
            is_unit_assumed=self.source.is_unit_assumed,
            needs_rate=True,
            hold=stimulus.hold,
            rate_start=self.source.rate_start if self.length is None else None,
        )


def experiment_stimulus(data: Dataset, seed: int) -> Stimulus:
    """Return the dataset's input: the declared law, whatever was recorded, or a fitted AR process or Markov chain."""
    process = (
        input_law(data, seed, is_plain=True).processes[0]
        if isinstance(data.input, FittedInput)
        else data.input
    )
    features = data.test.s.shape[2]
    if process.dimension != features:
        raise MlpwsError(
            f"The input has {counted(process.dimension, 'feature')}, and the channel takes {features}."
        )
    frames = data.folds[0].train.frames
    return Stimulus(process, data.hold, frames[0] if frames is not None and data.hold == 1 else None)


def _left_out(runaways: int, trials: int) -> list[Finding]:
    if not runaways:
        return []
    cause = f"Fed its own responses, the model ran away in {runaways} of {trials} trials, which were left out"
    remedy = "train it on a broader stimulus to be sure of this input"
    return [Finding("runaway", cause, remedy, {"runaways": runaways, "of": trials})]
