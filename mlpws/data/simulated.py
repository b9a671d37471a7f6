"""The benchmarks, whose channels are known exactly."""

import numpy as np

from mlpws import seeds
from mlpws.arrays import Flags
from mlpws.channels import additive
from mlpws.channels.latent_factor import LatentFactorChannel
from mlpws.channels.protocol import Channel
from mlpws.channels.runaway import RunawayError
from mlpws.data.dataset import Dataset, Split
from mlpws.errors import MlpwsError
from mlpws.inputs.declared import declared_process
from mlpws.inputs.held import on_clock, regular_clock
from mlpws.inputs.protocol import InputProcess, sample_paths
from mlpws.settings.datasets import Bimodal, Example1, Example2, Example3, Linear
from mlpws.settings.inputs import DeclaredInput, FittedInput
from mlpws.trials import Trials

Benchmark = Example1 | Example2 | Example3 | Linear | Bimodal
_MOST_STEPS = 100_000_000


def simulated_dataset(settings: Benchmark, law: FittedInput | DeclaredInput, seed: int) -> Dataset:
    if isinstance(law, FittedInput):
        raise MlpwsError(
            f"The benchmark {settings.name} draws its inputs from a declared law, so input=fitted cannot apply."
        )
    counts = {"train": settings.n_train, "validation": settings.n_val, "test": settings.n_test}
    if sum(counts.values()) * settings.length > _MOST_STEPS:
        raise MlpwsError(f"That is more than {_MOST_STEPS:,} steps to simulate; use fewer or shorter trials.")
    process, channel = declared_process(law, None), exact_channel(settings)
    # Each part has its own stream, so the test trials stay the same when n_train changes.
    train, validation, test = [
        simulate(process, channel, count, settings.length, seeds.generator(seed, f"{part} trials"), law.hold)
        for part, count in counts.items()
    ]
    return Dataset(
        settings.name,
        (Split(train, validation, test),),
        process,
        exact_channel=channel,
        simulated=True,
        drawn_from_input=True,
        hold=law.hold,
    )


def simulate(
    process: InputProcess,
    channel: Channel,
    count: int,
    length: int,
    rng: np.random.Generator,
    hold: float = 1.0,
    spare: int = 0,
    schedule: Flags | None = None,
) -> Trials:
    """Up to `spare` trials in which a learned channel runs away are left out.

    Frames begin every `hold` steps, or at the steps that `schedule` marks.
    """
    frames = regular_clock(count, length, hold) if schedule is None else np.tile(schedule, (count, 1))
    s = sample_paths(on_clock(process, frames), count, length, rng)
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            x = channel.sample(s, rng)
    except RunawayError as error:
        if (~error.tame).sum() > spare:
            raise
        s, x = s[error.tame], error.responses[error.tame]
    if not (np.abs(x) < 1e30).all():
        raise MlpwsError("The simulated response overflows; lower the gain or the input's amplitude.")
    return Trials(s, x, np.arange(len(s)), frames=None if frames is None else frames[: len(s)])


def exact_channel(settings: Benchmark) -> Channel:
    match settings:
        case Example3():
            return LatentFactorChannel(
                settings.alpha, settings.loading, settings.noise_std, settings.factor_tau, settings.outputs
            )
        case Example1():
            response = additive.logistic_response(settings.gamma)
        case Example2():
            response = additive.saturating_response(settings.alpha, settings.beta)
        case Linear() | Bimodal():
            response = additive.linear_response(settings.alpha)
    noise = additive.GaussianNoise(settings.noise_std)
    if isinstance(settings, Bimodal):
        bimodal = additive.BimodalNoise(noise, settings.jump, settings.jump_probability)
        return additive.AdditiveChannel(response, settings.rho, bimodal)
    return additive.AdditiveChannel(response, settings.rho, noise)
