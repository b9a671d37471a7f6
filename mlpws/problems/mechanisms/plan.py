"""The trials of a reaction network, as a `Dataset` of samples that still knows the paths behind them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.special

from mlpws.core.arrays import Floats
from mlpws.core.digests import digest
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.policy import POLICY
from mlpws.core.trials import Split, Trials
from mlpws.io.readers.reactions import read_network
from mlpws.models.laws.declared import declared_process
from mlpws.models.laws.protocol import InputProcess
from mlpws.models.reactions.description import Description, listed, network_from
from mlpws.models.reactions.network import Network
from mlpws.models.reactions.sampled_law import sampled_law
from mlpws.problems.mechanisms.paths import Paths, simulate_paths
from mlpws.problems.mechanisms.presets import PRESETS
from mlpws.problems.series.dataset import Dataset
from mlpws.runtime import seeds
from mlpws.settings.datasets import Reactions
from mlpws.settings.inputs import DeclaredInput, FittedInput, NetworkInput

_MOST_SAMPLES = 100_000_000  # of all trials together; they take 0.8 GB for each species that is observed


@dataclass(frozen=True, kw_only=True)
class NetworkDataset(Dataset):
    """A network's sampled trials, with the paths in continuous time from which they were taken."""

    stimulus_names: tuple[str, ...]
    validation_paths: Paths
    test_paths: Paths
    assumed_law: str | None  # the name of a law that stands in for the network's own

    @property
    def network(self) -> Network:
        return self.test_paths.network

    def digest(self, with_repeats: bool = False) -> str:
        """Include the network, since a small change in a rate can alter the exact result and none of the samples."""
        network = self.network
        return digest(super().digest(with_repeats), network.species, network.changes, network.propensities)


def network_dataset(settings: Reactions, law: FittedInput | DeclaredInput, seed: int) -> NetworkDataset:
    """Simulate the training, validation and test trials of a network, and sample them every `dt`."""
    description = read_network(settings.path) if settings.path else PRESETS[settings.preset or "gene"]
    network = network_from(description, settings.parameters)
    stimulus, response = settings.stimulus, settings.response
    for key, names in (("stimulus", stimulus), ("response", response)):
        for name in names:
            _check_species(description, network, name, key)
    counts = {"train": settings.n_train, "validation": settings.n_val, "test": settings.n_test}
    if sum(counts.values()) * settings.samples > _MOST_SAMPLES:
        raise MlpwsError(
            f"That is more than {_MOST_SAMPLES:,} samples; use fewer or shorter trials, or a larger dt."
        )
    times = settings.dt * np.arange(1, settings.samples + 1)
    burn_in = settings.duration if settings.burn_in is None else settings.burn_in
    columns = network.columns([*stimulus, *response])
    paths, samples, ends = zip(
        *(
            simulate_paths(network, count, burn_in, times, seeds.stream_key(seed, f"{part} trials"), columns)
            for part, count in counts.items()
        ),
        strict=True,
    )
    train, validation, test = (
        Trials(each[..., : len(stimulus)].copy(), each[..., len(stimulus) :].copy(), np.arange(len(each)))
        for each in samples
    )
    # The law of the sampled stimulus, for a learned channel. The network's own is known only for a small Markov chain.
    exact: InputProcess | None = None
    sampled: InputProcess | FittedInput
    if isinstance(law, NetworkInput):
        exact = sampled_law(network, stimulus, burn_in + times[0], settings.dt, len(times))
        sampled = exact or FittedInput()
    elif isinstance(law, FittedInput):
        sampled = law
    else:
        sampled = declared_process(law, settings.dt)
    findings = [*network.findings, *_rounding(settings)]
    if burn_in:
        starts = np.concatenate([each.starts for each in paths])
        findings += _unsettled(network, [*stimulus, *response], starts, np.concatenate(ends), burn_in)
    return NetworkDataset(
        settings.name,
        (Split(train, validation, test),),
        sampled,
        simulated=True,
        drawn_from_input=exact is not None,
        dt=settings.dt,
        findings=tuple(findings),
        response_names=response,
        stimulus_names=stimulus,
        validation_paths=paths[1],
        test_paths=paths[2],
        assumed_law=None if isinstance(law, NetworkInput) else law.name,
    )


def _check_species(description: Description, network: Network, name: str, key: str) -> None:
    """Refuse a stimulus or a response, as `key` says, that is no species which a reaction changes."""
    changing = [each for each in network.species if network.changing([each]).any()]
    if name in changing:
        return
    if name in description.rules:
        problem = f"sets {name} by a rule"
    elif name in description.sizes:
        problem = f"has no reaction that changes {name}"
    else:
        problem = f"has no species {name}"
    choices = (
        f"choose {Option(f'dataset.{key}')} among {listed(changing)}"
        if changing
        else "none of its species changes"
    )
    raise MlpwsError(f"{description.source} {problem}; {choices}.")


def _rounding(settings: Reactions) -> Iterator[Finding]:
    """Note a duration that had to be rounded to whole steps."""
    duration = settings.samples * settings.dt
    if not math.isclose(duration, settings.duration, rel_tol=1e-6):
        yield Finding(
            "network_assumption", f"The trials last {duration:g} s, a whole number of steps", is_note=True
        )


def _unsettled(
    network: Network, observed: list[str], starts: Floats, ends: Floats, burn_in: float
) -> Iterator[Finding]:
    """Warn if a species that bears on the `observed` ones changes its mean or its spread within a trial."""
    names = sorted(network.causes(observed).species)
    before, after = (each[:, network.columns(names)] for each in (starts, ends))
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
            f"The network is not stationary after a burn-in of {burn_in:g} s: {names[k]} goes from {first} to {last} "
            "(mean ± standard deviation) within a trial"
        )
        yield Finding(
            "drift", cause, f"raise {Option('dataset.burn_in')}, or set it to 0 to study the transient"
        )
