"""Networks and equations: their bounds against known rates, the filter against rebop, and the SBML Test Suite."""

import math
import tempfile
import time
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

import mlpws
from benchmarks.known_models import CASCADES, MODELS, RATES
from benchmarks.timing import Row, median_seconds
from mlpws.cli.figures.sampled_chain import sampled_rates
from mlpws.io.readers.reactions import read_network
from mlpws.models.reactions.conversion import network_from
from mlpws.problems.mechanisms.reactions import simulate_paths
from mlpws.smc.hidden import HiddenFilter
from mlpws.smc.streams import Streams

COUNTING = {"name": "mlp", "output": "discretised", "stimulus_lags": 8, "history_lags": 8, "traces": 4}
# The presets as rebop takes them.
MASS_ACTION = {
    "gene": [(50, "", "S"), (1, "S", ""), (10, "S", "SX"), (10, "X", "")],
    "cascade": [(2, "", "S"), (1, "S", ""), (4, "S", "SY"), (2, "Y", ""), (4, "Y", "YX"), (1, "X", "")],
}
_SUITE_RUNS, _SUITE_LAPSES = 10_000, 1  # the suite's usual number, and the points that it lets lie outside


def everything(dsmts: Path | None) -> Iterator[Row]:
    return chain(bounds(), cascades(), against_rebop(), learned(), suite(dsmts))


def estimated(name: str, **options: Any) -> mlpws.Result:
    """The exact estimate of one of the models, with default settings unless there are `options`."""
    keys = dict(MODELS[name])
    with tempfile.TemporaryDirectory() as folder:
        if "text" in keys:
            keys["path"] = Path(folder, "model.ant")
            keys["path"].write_text(keys.pop("text"), "utf-8")
        data = mlpws.simulate("langevin" if "equations" in keys else "network", **keys)
        return mlpws.estimate(data, estimator="pws", **options)


def in_nats(result: mlpws.Result) -> list[float]:
    """The lower and the upper rate, and their errors."""
    rates = result.rate_bits, result.rate_bits_upper, result.rate_bits_stderr, result.rate_bits_upper_stderr
    return [each * math.log(2) for each in rates]


def brackets(name: str, result: mlpws.Result) -> bool:
    (rate, error), (lower, upper, below, above) = RATES[name], in_nats(result)
    return lower - 3 * math.hypot(below, error) < rate < upper + 3 * math.hypot(above, error)


def bounds() -> Iterator[Row]:
    estimated("few", particles=2)  # compiles
    for name, (rate, _) in RATES.items():
        started = time.perf_counter()
        result = estimated(name)
        seconds, (lower, upper, stderr, _) = time.perf_counter() - started, in_nats(result)
        gap = upper / lower - 1
        yield Row(
            f"The model {name}",
            f"{lower:.3f} to {upper:.3f} nats/s ({gap:.1%} apart), ± {stderr / lower:.1%}, M={result.particles}, "
            f"{result.n_trials} trials, {seconds:.0f} s",
            f"around {rate}, 3% apart, 20 s",
            brackets(name, result) and gap < 0.03 and seconds < 20,
        )
        result = estimated(name, particles=4)
        text = "{:.3f} to {:.3f} nats/s".format(*in_nats(result))
        yield Row("The same with 4 particles", text, f"around {rate}", brackets(name, result))


def cascades() -> Iterator[Row]:
    for name in CASCADES:
        started = time.perf_counter()
        result = estimated(name)
        seconds, (lower, upper, stderr, _) = time.perf_counter() - started, in_nats(result)
        gap = upper / lower - 1
        text = f"{lower:.3f} to {upper:.3f} ± {stderr:.3f} nats/s ({gap:.0%} apart), {seconds:.0f} s"
        yield Row(f"The MAPK cascade with {name}", text, "30% apart, 300 s", abs(gap) < 0.3 and seconds < 300)


def against_rebop() -> Iterator[Row]:
    return map(_against_rebop, MASS_ACTION)


def _against_rebop(name: str, particles: int = 256, count: int = 16) -> Row:
    """The plain filter of the response, with its weights and its resampling, on one core."""
    import rebop

    data = mlpws.simulate("network", preset=name, n_test=count)._dataset
    network, paths, theirs = data.test_paths.links, data.test_paths, rebop.Gillespie()
    for rate, reactants, products in MASS_ACTION[name]:
        theirs.add_reaction(rate, list(reactants), list(products))
    rates = paths.fired.mean(axis=0) / paths.duration
    ours, block = HiddenFilter(paths.observation(["X"]), particles), paths.block(range(count))
    initial, their_events = dict(zip(network.species, map(int, network.initial), strict=True)), 1e7

    def run() -> float:
        stops = np.linspace(0, paths.duration, 161)[1:]
        return ours.run(block, stops, Streams((0,), range(count)), False).drawn.sum()

    drawn = run()
    imposed = particles * paths.fired[:, network.changing(["X"])].sum()
    seconds, their_seconds = median_seconds(
        run, lambda: theirs.run(initial, tmax=their_events / rates.sum(), nb_steps=1, rng=0)
    )
    speed, their_speed = (drawn + imposed) / seconds, their_events / their_seconds
    text = (
        f"{speed / their_speed:.1f} times rebop: {speed / 1e6:.0f} M reactions/s against {their_speed / 1e6:.0f} M, "
        f"of which {drawn / seconds / 1e6:.0f} M are hidden ones that it draws"
    )
    return Row(f"The filter on {name}", text, "half of rebop", speed >= their_speed / 2)


def learned(dt: float = 0.05) -> Iterator[Row]:
    """With the model of the figure, and with the one that the race picks."""
    data = mlpws.simulate("network", **MODELS["few"], dt=dt, duration=10, n_train=400, n_test=500)
    exact, continuous = sampled_rates(data._dataset).mean(), RATES["few"][0] / math.log(2)
    for model in (COUNTING, {"name": "auto"}):
        result = mlpws.estimate(data, model=model)
        text = (
            f"{result.rate_bits:.3f} ± {result.rate_bits_stderr:.3f} bit/s, {result.rate_bits / exact:.0%} of the "
            f"{exact:.3f} of an exact filter on the same samples"
        )
        work, target = f"ML-PWS on few at dt={dt}, model={model['name']}", f"85%, and below {continuous:.3f}"
        yield Row(work, text, target, 0.85 * exact <= result.rate_bits <= continuous)


def suite(folder: Path | None) -> Iterator[Row]:
    """The stochastic cases of the SBML Test Suite, in a folder or in its subfolders."""
    work = "The DSMTS (Evans, Gillespie and Wilkinson 2008)"
    if not folder or not (files := sorted(folder.rglob("*-sbml-l3v1.xml"))):
        yield Row(work, "not run; name the folder of its cases with --dsmts")
        return
    passed, refused, failed = 0, 0, {}
    for path in files:
        try:
            lapses = _lapses(path, seed=0)
        except mlpws.MlpwsError as error:
            refused += (is_event := "has an event" in str(error))
            failed |= {} if is_event else {path.name[:5]: str(error)}
            continue
        passed += lapses <= _SUITE_LAPSES
        if lapses > _SUITE_LAPSES:
            # The suite asks whether such lapses are consistent. The count stays that of the first run.
            again = ", ".join(str(_lapses(path, seed)) for seed in range(1, 6))
            failed[path.name[:5]] = f"{lapses} points outside, and with other seeds {again}"
    text = f"{passed} of {len(files)} pass, and {refused} are refused for their events"
    yield Row(
        work,
        "; ".join([text, *(f"{name}: {why}" for name, why in failed.items())]),
        "all without events",
        not failed,
    )


def _lapses(path: Path, seed: int) -> int:
    """The most times at which one mean or one variance lies outside the suite's range."""
    stem = path.name[:5]
    settings = yaml.safe_load(path.with_name(f"{stem}-settings.txt").read_text("utf-8"))
    expected = pd.read_csv(path.with_name(f"{stem}-results.csv"))
    outputs = [each.rpartition("-")[::2] for each in settings["output"].replace(" ", "").split(",")]
    changing = sorted({name for name, _ in outputs if expected[f"{name}-sd"].any()})
    network = network_from(read_network(path), {}, response=changing)
    times, columns = expected["time"].to_numpy(float, copy=True), network.columns(changing)
    samples = simulate_paths(network, _SUITE_RUNS, 0, times, (seed, int(stem)), columns).paths.samples
    lapses = [0]
    for name, moment in outputs:
        if name not in changing:
            continue
        mean, std = (expected[f"{name}-{each}"].to_numpy() for each in ("mean", "sd"))
        values = samples[..., changing.index(name)]
        with np.errstate(all="ignore"):
            if moment == "mean":
                scores = math.sqrt(_SUITE_RUNS) * (values.mean(axis=0) - mean) / std
            else:
                scores = math.sqrt(_SUITE_RUNS / 2) * (np.square(values - mean).mean(axis=0) / std**2 - 1)
        low, high = map(float, settings[f"{moment}Range"].strip("()").split(","))
        lapses.append(
            int(np.where(std > 0, (scores < low) | (scores > high), (values != mean).any(axis=0)).sum())
        )
    return max(lapses)
