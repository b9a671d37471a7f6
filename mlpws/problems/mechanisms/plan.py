"""The trials of a network or of equations, as a `Dataset` of samples that still knows the paths behind them."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import scipy.special

from mlpws.core.arrays import Floats
from mlpws.core.digests import digest
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.policy import POLICY
from mlpws.core.trials import Split, Trials
from mlpws.io.readers.equations import read_equations
from mlpws.io.readers.reactions import read_network
from mlpws.models.equations import equations_from
from mlpws.models.laws.cues import has_feedback
from mlpws.models.laws.declared import declared_process
from mlpws.models.laws.drive import Drive
from mlpws.models.laws.held import regular_clock
from mlpws.models.laws.protocol import InputProcess
from mlpws.models.reactions.conversion import network_from
from mlpws.models.reactions.network import Network
from mlpws.models.reactions.sampled_law import sampled_law
from mlpws.problems.mechanisms import equations
from mlpws.problems.mechanisms.paths import Paths, Simulation
from mlpws.problems.mechanisms.presets import PRESETS
from mlpws.problems.mechanisms.reactions import simulate_paths
from mlpws.problems.mechanisms.sample_step import PILOT_TRIALS, chosen_halvings
from mlpws.problems.series.dataset import Dataset
from mlpws.runtime import seeds
from mlpws.settings import inputs
from mlpws.settings.datasets import Langevin, Reactions
from mlpws.settings.equations import EquationsFile

Mechanism = Reactions | Langevin
Law = inputs.FittedInput | inputs.DeclaredInput
_MOST_SAMPLES = 100_000_000  # of all trials together; they take 0.8 GB for each variable that is observed
_USUAL_TEST_TRIALS = 600


@dataclass(frozen=True, kw_only=True)
class MechanismDataset(Dataset):
    """A model's sampled trials, with the paths in continuous time from which they were taken."""

    stimulus_names: tuple[str, ...]
    train_paths: Paths
    validation_paths: Paths
    test_paths: Paths
    may_score_fewer: bool  # since the user has not asked for a number of test trials
    asks_for_fitted_law: bool

    def digest(self, with_repeats: bool = False) -> str:
        """Return a checksum of the samples and the model.

        A small change in a rate can alter the exact result without altering any sample.
        """
        return digest(super().digest(with_repeats), self.test_paths.digest())

    def halved(self, times: int) -> Self:
        """Return the dataset whose paths are integrated with a step that is halved so many `times`."""
        return replace(
            self,
            train_paths=self.train_paths.halved(times),
            validation_paths=self.validation_paths.halved(times),
            test_paths=self.test_paths.halved(times),
        )

    def scoring(self, trials: int) -> Self:
        """Return the dataset with only so many test trials."""
        (split,) = self.folds
        return replace(
            self, folds=(replace(split, test=split.test[:trials]),), test_paths=self.test_paths.first(trials)
        )


class _Model(NamedTuple):
    """A network or some equations, ready to be simulated."""

    links: Network
    # Takes the number of trials, the key of their random streams, and their inputs.
    simulate: Callable[[int, Sequence[int], Drive | None], Simulation]
    own_law: InputProcess | None = None  # of the sampled stimulus, where the model gives an exact one


class _Timing(NamedTuple):
    """The burn-in, and the times of the samples after it."""

    burn_in: float
    burn_in_steps: int  # of dt, for a model that runs in whole steps
    times: Floats


def mechanism_dataset(
    settings: Mechanism, law: Law, seed: int, process: InputProcess | None = None
) -> MechanismDataset:
    """Simulate the training, validation and test trials of a model, and sample them every `dt`.

    A declared `law` drives the stimulus, or a `process` in its place.
    Otherwise the stimulus is one of the model's own variables.
    """
    counts = {
        "train": settings.n_train,
        "validation": settings.n_val,
        "test": settings.n_test or _USUAL_TEST_TRIALS,
    }
    process = process or _driving_process(settings, law)
    timing = _timing(settings, sum(counts.values()), keeps_burn_in=process is not None)

    def drive(count: int, part: str) -> Drive | None:
        if process is None:
            return None
        steps, rng = (timing.burn_in_steps, settings.samples), seeds.generator(seed, f"{part} inputs")
        return Drive.drawn(process, law.hold or 1.0, count, steps, rng, _resting_value(law))

    if isinstance(settings, Reactions):
        model = _network_model(settings, law, timing, is_driven=process is not None)
    else:
        model = _equations_model(settings, timing, drive(PILOT_TRIALS, "pilot"), seed)
    paths, ends = zip(
        *(
            model.simulate(count, seeds.stream_key(seed, f"{part} trials"), drive(count, part))
            for part, count in counts.items()
        ),
        strict=True,
    )
    findings = [*model.links.findings, *_rounding(settings), *_unreached(model.links, settings)]
    if isinstance(paths[1], equations.EquationPaths):
        findings += _noise_findings(paths[1], settings)
    # An input that is timed from the start of a trial is meant to move the model away from its rest.
    if timing.burn_in and _resting_value(law) is None:
        starts = np.concatenate([each.starts for each in paths])
        findings += _unsettled(model.links, settings, starts, np.concatenate(ends), timing.burn_in)
    hold = 1.0 if process is None else law.hold or 1.0
    train, validation, test = (_trials(each.samples, len(settings.stimulus), hold) for each in paths)
    known_law = process or model.own_law
    return MechanismDataset(
        settings.name,
        (Split(train, validation, test),),
        known_law or (law if isinstance(law, inputs.FittedInput) else inputs.FittedInput()),
        simulated=True,
        drawn_from_input=known_law is not None,
        dt=settings.dt,
        hold=hold,
        findings=tuple(findings),
        response_names=settings.response,
        stimulus_names=settings.stimulus,
        train_paths=paths[0],
        validation_paths=paths[1],
        test_paths=paths[2],
        may_score_fewer=settings.n_test is None,
        asks_for_fitted_law=isinstance(law, inputs.FittedInput),
    )


def _timing(settings: Mechanism, trials: int, keeps_burn_in: bool) -> _Timing:
    """Lay out the times of a trial, and refuse more samples than would fit in memory."""
    burn_in = settings.duration if settings.burn_in is None else settings.burn_in
    steps = math.ceil(min(burn_in / settings.dt, 1e18) - 1e-9)
    is_stepped = keeps_burn_in or isinstance(settings, Langevin)
    if trials * (settings.samples + (steps if is_stepped else 0)) > _MOST_SAMPLES:
        raise MlpwsError(
            f"That is more than {_MOST_SAMPLES:,} samples; use fewer or shorter trials, or a larger dt."
        )
    times = settings.dt * np.arange(1, settings.samples + 1)
    return _Timing(steps * settings.dt if is_stepped else burn_in, steps, times)


def _driving_process(settings: Mechanism, law: Law) -> InputProcess | None:
    """Return the law that drives the stimulus, or None if the model makes its own."""
    if isinstance(law, inputs.NetworkInput | inputs.FittedInput):
        return None
    process = declared_process(law, settings.dt)
    if has_feedback(process):
        raise MlpwsError(
            f"{Option('input', law.name)} answers the response, and so cannot drive a model from outside; write the "
            "feedback into the model, and make its variable the stimulus."
        )
    if process.dimension != len(settings.stimulus):
        raise MlpwsError(
            f"{Option('input', law.name)} has {process.dimension} feature(s), and the stimulus has "
            f"{len(settings.stimulus)} name(s) for it to drive; set {Option('input.features', len(settings.stimulus))}."
        )
    return process


def _resting_value(law: Law) -> float | None:
    """Return what a law that is timed from the start of a trial plays before then, or None for any other law."""
    match law:
        case inputs.DosesInput():
            return law.baseline
        case inputs.ShuffledInput(aligned=True):
            return float(np.mean(law.levels))
        case inputs.ArInput(zero_history=True):
            return math.exp(law.mean) if law.marginal == "log_normal" else law.mean
    return None


def _network_model(settings: Reactions, law: Law, timing: _Timing, is_driven: bool) -> _Model:
    """Build the network of a file or a preset, with the law of its sampled stimulus unless an input drives that."""
    network = network_from(
        read_network(settings.path) if settings.path else PRESETS[settings.preset or "gene"],
        settings.parameters,
        stimulus=settings.stimulus,
        response=settings.response,
        is_driven=is_driven,
        molecules_per_unit=settings.molecules_per_unit,
    )
    burn_in, _, times = timing
    columns = network.columns([*settings.stimulus, *settings.response])

    def simulate(count: int, key: Sequence[int], drive: Drive | None) -> Simulation:
        return simulate_paths(network, count, burn_in, times, key, columns, drive)

    if not isinstance(law, inputs.NetworkInput):
        return _Model(network, simulate)
    return _Model(
        network,
        simulate,
        sampled_law(network, settings.stimulus, burn_in + times[0], settings.dt, len(times)),
    )


def _equations_model(settings: Langevin, timing: _Timing, pilot_drive: Drive | None, seed: int) -> _Model:
    file = read_equations(settings.path) if settings.path else EquationsFile(equations={})
    model = equations_from(settings, file, is_driven=pilot_drive is not None)
    _, burn_in, times = timing
    halvings = chosen_halvings(
        model, burn_in, times, seeds.stream_key(seed, "pilot trials"), pilot_drive, settings.step
    )
    columns = model.links.columns([*settings.stimulus, *settings.response])

    def simulate(count: int, key: Sequence[int], drive: Drive | None) -> Simulation:
        found = equations.integrate_paths(model, count, burn_in, times, key, columns, drive, halvings)
        assert isinstance(found.paths, equations.EquationPaths)
        return found._replace(paths=replace(found.paths, is_step_fixed=settings.step is not None))

    return _Model(model.links, simulate)


def _trials(samples: Floats, features: int, hold: float) -> Trials:
    """Return samples as trials. Their first columns are the `features` of the stimulus."""
    count, length, _ = samples.shape
    frames = regular_clock(count, length, hold)
    return Trials(
        samples[..., :features].copy(), samples[..., features:].copy(), np.arange(count), frames=frames
    )


def _rounding(settings: Mechanism) -> Iterator[Finding]:
    """Note a duration that had to be rounded to whole steps."""
    duration = settings.samples * settings.dt
    if not math.isclose(duration, settings.duration, rel_tol=1e-6):
        yield Finding(
            "network_assumption", f"The trials last {duration:g} s, a whole number of steps", is_note=True
        )


def _unreached(links: Network, settings: Mechanism) -> Iterator[Finding]:
    """Warn of a driven variable that does not bear on the response, as when a parameter of zero has cut the link."""
    for name in links.driven:
        if name not in links.causes(settings.response).species:
            cause = f"Nothing that {name} drives acts on the response, so it conveys no information"
            yield Finding("network_assumption", cause, "check the stimulus, the response and the parameters")


def _noise_findings(paths: equations.EquationPaths, settings: Mechanism) -> Iterator[Finding]:
    """Warn of a noise that the exact filter refuses, since the samples then tell more and more as dt shrinks."""
    for problem in equations.noise_problems(paths, settings.stimulus, settings.response):
        yield Finding("network_assumption", problem)


def _unsettled(
    links: Network, settings: Mechanism, starts: Floats, ends: Floats, burn_in: float
) -> Iterator[Finding]:
    """Warn if a variable that bears on the two signals changes its mean or its spread within a trial."""
    names = sorted(links.causes([*settings.stimulus, *settings.response]).species.difference(links.driven))
    before, after = (each[:, links.columns(names)] for each in (starts, ends))
    changes = np.stack(
        [after - before, np.abs(after - after.mean(axis=0)) - np.abs(before - before.mean(axis=0))]
    )
    sizes = np.abs(changes.mean(axis=1))
    stderrs = changes.std(axis=1, ddof=1) / math.sqrt(len(starts))
    sigmas = -scipy.special.stdtrit(len(starts) - 1, POLICY.significance / (2 * sizes.size))
    is_moving = ((sizes > sigmas * stderrs) & (sizes > POLICY.material * after.std(axis=0))).any(axis=0)
    if is_moving.any():
        k = int(is_moving.argmax())
        first, last = (f"{each[:, k].mean():.3g} ± {each[:, k].std():.2g}" for each in (before, after))
        cause = (
            f"The model is not stationary after a burn-in of {burn_in:g} s: {names[k]} goes from {first} to {last} "
            "(mean ± standard deviation) within a trial"
        )
        yield Finding(
            "drift", cause, f"raise {Option('dataset.burn_in')}, or set it to 0 to study the transient"
        )
