"""The whole filter, with its sampling, weighting and resampling, against the baselines."""

import subprocess
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from benchmarks.plain_filter import BATCH, plain_log_marginal
from benchmarks.timing import Rest, Row, Sgemm, median_seconds
from benchmarks.workloads import workload
from mlpws.io.context import Context
from mlpws.models.networks.fused_lstm import fused_lstm
from mlpws.problems.series import estimate as pipeline
from mlpws.search.filters.race import EVEN, REGRESSED, WIDENED
from mlpws.settings.estimators import Pws
from mlpws.settings.smc import Scheme
from mlpws.smc.gaps import quiet_gaps

PARTICLES_PYTHON = Path(__file__).with_name(".venv") / "bin" / "python"
# Ours: trials, steps and M. The plain filter: steps and M. Targets: share of SGEMM, and times the plain filter.
NETWORKS = {
    "LSTM 2x32": ((32, 30, 8192), (4, 8192), (0.65, 6)),
    "LSTM 2x32 bfloat16": ((32, 30, 8192), (4, 8192), (0.65, 6)),
    "LSTM 2x64": ((32, 100, 1024), (8, 1024), (0.7, None)),
    "CNN 4x256": ((16, 60, 256), (3, 32), (0.7, 6)),
    "CNN 4x256 float32": ((16, 40, 256), (3, 32), (0.7, 6)),
    "CNN 4x20": ((24, 300, 1024), (6, 512), (0.35, 15)),
    "CNN 4x20 float32": ((24, 150, 1024), (6, 512), (0.35, 15)),
}


def networks() -> Iterator[Row]:
    for name in NETWORKS:
        yield from _network(name)


def _network(name: str) -> Iterator[Row]:
    (count, steps, particles), (plain_steps, plain_particles), (share_target, speed_target) = NETWORKS[name]
    load, sgemm = workload(name), Sgemm()
    trials = load.trials(count, steps)
    few = load.trials(BATCH, plain_steps)
    load.run(trials[:1], 2)
    peak, _, ours, plain = median_seconds(
        sgemm,
        Rest(),
        lambda: load.run(trials, particles),
        lambda: plain_log_marginal(load.process, load.channel, few, plain_particles),
    )
    rate, plain_rate = (
        len(trials) * steps * particles / ours,
        len(few) * plain_steps * plain_particles / plain,
    )
    share = rate * load.flops / (sgemm.flops / peak)
    text = f"{share:.0%} of SGEMM ({rate / 1e6:.3g} M steps/s; SGEMM {sgemm.flops / peak / 1e9:.0f} GFLOP/s)"
    yield Row(f"{name}, M={particles}", text, f"{share_target:.0%}", share >= share_target)
    speed = rate / plain_rate
    target = (f"{speed_target}x", speed >= speed_target) if speed_target else ()
    yield Row(
        f"{name}, M={particles}", f"{speed:.1f}x the plain filter ({plain_rate / 1e6:.3g} M steps/s)", *target
    )


def windowed() -> Iterator[Row]:
    """They have so few weights that drawing and resampling cost more than their products."""
    for name in ("GLM", "MLP"):
        load, sgemm = workload(name), Sgemm()
        trials = load.trials(1000)
        peak, _, ours = median_seconds(sgemm, Rest(), partial(load.run, trials, 512))
        rate = trials.s.size * 512 / ours
        share = rate * load.flops / (sgemm.flops / peak)
        yield Row(f"{name} of 20 lags, M=512", f"{share:.1%} of SGEMM ({rate / 1e6:.3g} M steps/s)")


def exact_channel() -> Iterator[Row]:
    load, particles, ours, theirs = workload("exact"), 8192, [], []
    trials = load.trials(128)
    load.run(trials[:1], 2)
    command = [PARTICLES_PYTHON, Path(__file__).with_name("particles_baseline.py"), str(particles), "30"]
    for _ in range(5):
        theirs.append(float(subprocess.run(command, check=True, capture_output=True).stdout))
        ours.append(
            trials.s.size * particles / median_seconds(lambda: load.run(trials, particles), repeats=1)[0]
        )
    ratio = median(ours) / median(theirs)
    text = f"{ratio:.1f}x `particles` ({median(ours) / 1e6:.0f} against {median(theirs) / 1e6:.0f} M steps/s)"
    yield Row(f"Exact channel, Example I, M={particles}", text, "3x", ratio >= 3)


def against_plain_filter() -> Iterator[Row]:
    load, results = workload("LSTM 2x32"), []
    data, few = replace(load.data, exact_channel=load.channel), load.trials(BATCH, 4)
    method = load.settings.changed(estimator=Pws())
    ours, plain = median_seconds(
        lambda: results.append(pipeline.estimate(data, method, Context())),
        lambda: plain_log_marginal(load.process, load.channel, few, 8192),
        repeats=3,
    )
    result = results[0]
    # The plain filter's cost is the same at every step and for every batch, so a part stands for the whole.
    plain *= load.data.test.s.size / few.s.size
    # The run's own gap rests on a quarter of the trials, which is too noisy to set against the target.
    trials, scheme = load.data.test, Scheme(**result.scheme)
    pinned, free = (
        load.run(trials, result.particles, scheme, pin).information[:, -1] for pin in (True, False)
    )
    gaps = (free - pinned) / result.mi_stderr
    gap, error = gaps.mean(), gaps.std() / len(gaps) ** 0.5
    text = f"{plain / ours:.0f}x faster ({ours:.1f} against {plain:.0f} s; M={result.particles}, "
    text += f"gap {gap:.2f} ± {error:.2f} errors)"
    yield Row(
        "Example II's estimate, against the plain filter at M=8192",
        text,
        "100x, gap under 0.5",
        plain / ours >= 100 and gap < 0.5,
    )


def cores() -> Iterator[Row]:
    load, sgemm, before, results = workload("LSTM 2x32"), Sgemm(), torch.get_num_threads(), {}

    def run(count: int) -> None:
        torch.set_num_threads(count)
        results[count] = load.run(load.trials(16), 8192).information

    def multiply(count: int) -> None:
        with threadpool_limits(count, user_api="blas"):
            sgemm()

    one, two, *blas, _ = median_seconds(
        lambda: run(1), lambda: run(2), lambda: multiply(1), lambda: multiply(2), Rest()
    )
    torch.set_num_threads(before)
    same = np.array_equal(results[1], results[2])
    text = f"{one / two:.2f}x, results {'identical' if same else 'DIFFERENT'} (SGEMM itself: {blas[0] / blas[1]:.2f}x)"
    yield Row("Two cores against one, LSTM 2x32", text, "1.8x", same and one / two >= 1.8)


def schemes() -> Iterator[Row]:
    """Gap times seconds, which is about constant in M for independent draws, so lower is better."""
    load, baseline = workload("LSTM 2x32"), None
    trials = load.trials(1000)
    named = {
        "multinomial, adaptive": Scheme(resampling="multinomial"),
        "systematic, adaptive": Scheme(),
        "sorted, every step": Scheme(resampling="sorted", ess_threshold=1),
        "sorted, lattice": EVEN,
        "sorted, lattice, widened": WIDENED,
        "sorted, lattice, regressed": REGRESSED,
    }
    for name, scheme in named.items():
        traces = []

        def run(scheme: Scheme = scheme, traces: list = traces) -> None:
            traces.append(load.run(trials, 128, scheme))

        (seconds,) = median_seconds(run, repeats=3)
        plain = load.run(trials, 128, scheme, pinned=False)
        gap = quiet_gaps((plain.information - traces[0].information)[:, -1]).mean()
        baseline = baseline or gap * seconds
        text = f"gap {gap:.2f} nats; gap x seconds {gap * seconds / baseline:.2f} of the first"
        yield Row(f"Example II, M=128: {name}", text)


def training() -> Iterator[Row]:
    """The LSTM's forward and backward pass alone, on one core."""
    lstm, before = torch.nn.LSTM(3, 32, 2, batch_first=True), torch.get_num_threads()
    torch.set_num_threads(1)
    for shape in ((64, 30), (5, 500)):

        def passes(forward: Callable[[torch.Tensor], torch.Tensor], shape: tuple[int, int] = shape) -> None:
            for features in torch.ones(50, *shape, 3):
                forward(features).square().sum().backward()

        with threadpool_limits(1, user_api="blas"):
            ours, theirs = median_seconds(
                partial(passes, partial(fused_lstm, lstm)), partial(passes, lambda each: lstm(each)[0])
            )
        text = f"{theirs / ours:.1f}x torch's ({20 * ours:.1f} against {20 * theirs:.1f} ms)"
        yield Row("Training an LSTM 2x32 on {} trials of {} steps".format(*shape), text)
    torch.set_num_threads(before)
