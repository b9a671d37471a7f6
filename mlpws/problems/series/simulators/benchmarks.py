"""Trials drawn from a known law: for the benchmarks, whose channels are known too, and for a user's simulator."""

import numpy as np

from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.core.trials import Split
from mlpws.models.channels.protocol import Channel
from mlpws.models.drawing import simulate
from mlpws.models.laws.cues import has_feedback
from mlpws.models.laws.declared import declared_process
from mlpws.models.laws.protocol import InputProcess, sample_paths
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.simulators import additive
from mlpws.problems.series.simulators.custom import Simulator
from mlpws.problems.series.simulators.latent_factor import LatentFactorChannel
from mlpws.problems.series.simulators.loop import LoopController, loop_channel, simulate_loop
from mlpws.runtime import seeds
from mlpws.settings.datasets import Bimodal, Custom, Example1, Example2, Example3, Linear, Loop
from mlpws.settings.inputs import DeclaredInput, FittedInput, LoopInput

Benchmark = Example1 | Example2 | Example3 | Linear | Bimodal | Loop
_MOST_STEPS = 100_000_000  # of all trials together, beyond which they would hardly fit in memory


def simulated_dataset(settings: Benchmark | Custom, law: FittedInput | DeclaredInput, seed: int) -> Dataset:
    """Draw the training, validation and test trials of a simulation, with inputs from its declared `law`."""
    counts = {"train": settings.n_train, "validation": settings.n_val, "test": settings.n_test}
    if sum(counts.values()) * settings.length > _MOST_STEPS:
        raise MlpwsError(f"That is more than {_MOST_STEPS:,} steps to simulate; use fewer or shorter trials.")
    # Each part has its own stream, so the test trials stay the same when n_train changes.
    draws = [(count, seeds.generator(seed, f"{part} trials")) for part, count in counts.items()]
    if isinstance(settings, Loop):
        return _loop_dataset(settings, law, draws)
    if isinstance(law, FittedInput):
        raise MlpwsError(
            f"The simulation {settings.name} draws its inputs from a declared law, so {Option('input', 'fitted')} "
            "cannot apply; declare the law that it should draw from."
        )
    dt = settings.dt if isinstance(settings, Custom) else None
    process = declared_process(law, dt)
    channel = Simulator(settings.simulator) if isinstance(settings, Custom) else exact_channel(settings)
    if has_feedback(process):
        raise MlpwsError(
            f"The simulation {settings.name} has no feedback, so it takes no controller; "
            f"use {Option('dataset', 'loop')}."
        )
    if isinstance(channel, Simulator):
        rng = seeds.generator(seed, "probe")
        channel.probe(sample_paths(process, 1, settings.length, rng), rng)
    train, validation, test = [
        simulate(process, channel, count, settings.length, rng, law.hold) for count, rng in draws
    ]
    return Dataset(
        settings.name,
        (Split(train, validation, test),),
        process,
        exact_channel=None if isinstance(channel, Simulator) else channel,
        simulated=True,
        drawn_from_input=True,
        dt=dt,
        hold=law.hold,
    )


def _loop_dataset(
    settings: Loop, law: FittedInput | DeclaredInput, draws: list[tuple[int, np.random.Generator]]
) -> Dataset:
    """Draw the trials of the closed loop. Its own controller draws the inputs, whichever `law` is then assumed."""
    controller = LoopController(settings.feedback)
    channel = loop_channel(settings.gamma)
    train, validation, test = (
        simulate_loop(controller, channel, count, settings.length, rng) for count, rng in draws
    )
    assumed: InputProcess | FittedInput
    if isinstance(law, FittedInput):
        assumed = law
    elif isinstance(law, LoopInput):
        assumed = controller
    else:
        assumed = declared_process(law, None)
    return Dataset(
        settings.name,
        (Split(train, validation, test),),
        assumed,
        exact_channel=channel,
        simulated=True,
        drawn_from_input=assumed is controller,
    )


def exact_channel(settings: Benchmark) -> Channel:
    """Return the true channel of a benchmark."""
    match settings:
        case Example3():
            return LatentFactorChannel(
                settings.alpha, settings.loading, settings.noise_std, settings.factor_tau, settings.outputs
            )
        case Loop():
            return loop_channel(settings.gamma)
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
