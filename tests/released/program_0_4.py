"""A user's program, written against release 0.4. It has to pass unchanged, so never edit it."""

import json
import math
import os
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytorch_lightning
import torch

import mlpws
from mlpws.cli import main

directory = Path(sys.argv[1])
rng = np.random.default_rng(0)
GLM = {"name": "glm", "stimulus_lags": 2, "history_lags": 1}
QUICK = {"model": GLM, "input_model": "white", "cross_fit": False, "progress": False}


class Gru(torch.nn.Module):
    def __init__(self, inputs, width=4):
        super().__init__()
        self.gru = torch.nn.GRU(inputs, width, batch_first=True)

    def forward(self, u, state=None):
        return self.gru(u, state)


class Causal(torch.nn.Conv1d):
    receptive_field = 2

    def __init__(self, inputs):
        super().__init__(inputs, 4, 2)

    def forward(self, u):
        return super().forward(torch.nn.functional.pad(u.mT, (1, 0))).mT


class Centred(torch.nn.Conv1d):
    receptive_field = 3

    def __init__(self, inputs):
        super().__init__(inputs, 4, 3, padding=1)

    def forward(self, u):
        return super().forward(u.mT).mT


class Gain:
    """x = s + standard normal noise."""

    def log_likelihood(self, s, x):
        return -0.5 * ((x - s) ** 2 + np.log(2 * np.pi)).sum(axis=-1)

    def start(self, trials):
        return self

    def step(self, s, x):
        return self.log_likelihood(s, x[:, None])

    def select(self, ancestors):
        pass


class CountEpochs(pytorch_lightning.Callback):
    epochs = 0

    def on_train_epoch_end(self, trainer, module):
        CountEpochs.epochs += 1


def respond(s, rng, gain=1.0):
    return gain * s + rng.normal(size=s.shape)


def is_near(value, stderr, truth):
    return abs(value - truth) < 4 * stderr


def is_refused(function, *arguments, **options):
    try:
        function(*arguments, **options)
    except mlpws.MlpwsError:
        return True
    return False


# A channel of one's own, and what a result tells of itself.
s, noise, other_noise = rng.normal(size=(3, 400, 10))
x = s + noise
truth = (x**2 / 4 - noise**2 / 2 + math.log(2) / 2).sum(axis=1).mean()
mlpws.check_channel(Gain(), s[:8], x[:8])
exact = mlpws.estimate(s, x, input_model="white", channel=Gain(), particles=512, smc="bootstrap")
assert (exact.estimator, exact.bound, exact.trust, exact.format >= 4) == ("pws", "strict", "yes", True)
assert (exact.doses, exact.is_capacity, exact.mi_upper, exact.rate_bits_upper) == (None, False, None, None)
assert all(word in str(exact) for word in ("Quote", "Test"))
assert all(word in exact.methods() for word in ("512", "lower bound", "mlpws"))
exact.plot().savefig(directory / "curve.pdf")

chosen = mlpws.estimate(s, x, input_model="white", cross_fit=False, progress=False)
assert is_near(chosen.rate_bits, chosen.rate_bits_stderr, 0.5)
assert (chosen.races()["score"] == 0).any()
chosen.save(directory / "chosen")
assert all((directory / "chosen" / name).exists() for name in ("report.html", "mi_curve.pdf", "run.json"))
assert json.loads((directory / "chosen" / "result.json").read_text())["trust"] == chosen.trust
stored = mlpws.load_result(directory / "chosen")
assert (stored.mi, stored.trust, stored.methods()) == (chosen.mi, chosen.trust, chosen.methods())

# The further questions. A gain of the root of 3 conveys one bit a step.
strong = math.sqrt(3) * s + other_noise
found = mlpws.compare((s, strong), (s, x), names=["strong", "weak"], **QUICK)
assert isinstance(found, mlpws.Comparison)
assert (found.is_paired, found.is_rate, found.unit, found.p_value < 0.01) == (True, True, "bit/step", True)
assert is_near(found.difference_bits, found.difference_bits_stderr, 0.5)
assert math.isclose(found.difference_bits, found.a.rate_bits - found.b.rate_bits)
assert list(found.to_frame()["condition"]) == ["strong", "weak", "difference"]
assert "strong" in found.methods()
assert found.plot().axes

curve = mlpws.learning_curve(s, x, shares=[0.5], **QUICK)
assert isinstance(curve, mlpws.LearningCurve)
assert (len(curve.estimates), len(curve.to_frame()), curve.unit) == (2, 2, "bit/step")
assert abs(curve.gain_bits) < 0.1
assert ("more data would help" in curve.verdict) == curve.would_help
assert curve.plot().axes

decoded = mlpws.decode(s, x, level=0.8, **QUICK)
assert isinstance(decoded, mlpws.Decoding)
assert decoded.mean.shape == decoded.stimulus.shape
assert (decoded.lower <= decoded.upper).all()
assert abs(decoded.coverage - 0.8) < 0.07
assert abs(decoded.explained - 0.5) < 0.1

three = s[..., None] + rng.normal(size=(*s.shape, 3))
rates = mlpws.cell_rates(s, three, sizes=[1, 3], **QUICK)
assert list(rates.sizes()["cells"]) == [1, 3]
assert math.isclose(rates.by_size[1].rate_bits, rates.sum_bits / 3)
assert math.isclose(rates.redundancy, 1 - rates.rate_bits / rates.sum_bits)
assert rates.plot_sizes().axes

# Doses. The two lower ones look alike, and the knockout does not answer at all.
table = pd.DataFrame({"genotype": np.repeat(["wt", "ko"], 180), "well": np.arange(360) // 5})
table["dose"] = np.take(["control", "1 nM", "100 nM"], table["well"] % 3)
height = 5 * ((table["dose"] == "100 nM") & (table["genotype"] == "wt")).to_numpy()
table[["erk_5min", "erk_10min", "erk_20min"]] = height[:, None] + rng.normal(size=(360, 3))
table.to_csv(wells := directory / "wells.csv", index=False)
keys = {"stimulus": "dose", "response": "erk_*", "layout": ["trial", "time"], "group": "well"}
wt = mlpws.read(wells, where={"genotype": "wt"}, **keys)
ko = mlpws.read(table, where={"genotype": "ko"}, **keys)
ONE_IN_THREE = math.log(3) - 2 / 3 * math.log(2)

doses = mlpws.estimate(wt)
assert isinstance(doses, mlpws.DoseEstimate)
assert (doses.rate_bits, len(doses.doses)) == (None, 3)
assert 0.7 * ONE_IN_THREE < doses.mi < ONE_IN_THREE + 4 * doses.mi_stderr + 0.01
assert doses.told_apart().loc["control", "100 nM"] > 0.95
assert doses.plot().axes

best = mlpws.capacity(wt)
assert isinstance(best, mlpws.DoseCapacity)
assert best.is_capacity
assert 0.7 * math.log(2) < best.mi < math.log(2) + 4 * best.mi_stderr + 0.01
assert math.isclose(sum(best.probabilities.values()), 1)
assert abs(best.probabilities["100 nM"] - 0.5) < 0.1

assigned = mlpws.decode(wt)
assert isinstance(assigned, mlpws.DoseDecoding)
assert np.allclose(assigned.confusion.sum(axis=1), 1)
assert assigned.to_frame().loc["100 nM", "100 nM"] > 0.95

lost = mlpws.compare(wt, ko, names=["wt", "ko"])
assert (lost.is_rate, lost.unit) == (False, "bits")
assert lost.difference_bits > 0.5
assert lost.p_value < 0.01

# A reaction network has a bound from each side.
gene = mlpws.simulate("network", preset="gene", duration=4, n_train=8, n_val=8, n_test=60)
paths = mlpws.estimate(gene, estimator="pws", particles=64)
assert (paths.bound, paths.time_unit) == ("strict", "s")
assert 0 < paths.mi < paths.mi_upper + 4 * paths.mi_upper_stderr
assert 0 < paths.rate_bits < paths.rate_bits_upper + 4 * paths.rate_bits_upper_stderr
assert "mi_upper" in paths.to_frame()

# A network, a simulator, an optimiser and a callback of one's own.
mlpws.check_channel(Gru)
mlpws.check_channel(Causal)
assert is_refused(mlpws.check_channel, Centred)
data = mlpws.simulate(respond, gain=math.sqrt(3), length=8, n_train=128, n_val=32, n_test=128)
own = mlpws.estimate(
    data,
    model=Gru,
    particles=64,
    callbacks=[CountEpochs()],
    optimizer=partial(torch.optim.SGD, lr=0.001, momentum=0.9),
    scheduler=partial(torch.optim.lr_scheduler.StepLR, step_size=1),
    trainer={"max_epochs": 2, "accelerator": "cpu"},
)
assert (own.estimator, own.bound, CountEpochs.epochs) == ("mlpws", "strict", 2)
assert is_near(own.rate_bits, own.rate_bits_stderr, 1.0)
own.save(directory / "gru")
assert is_refused(mlpws.load_channel, directory / "gru" / "model.safetensors")
loaded = mlpws.load_channel(directory / "gru" / "model.safetensors", network=Gru)
assert math.isclose(mlpws.estimate(data, channel=loaded, particles=64).mi, own.mi, rel_tol=1e-6)

# The command line gives the same number.
words = 'dataset=file dataset.stimulus=dose dataset.response="erk_*" dataset.group=well logger=csv'
words += " dataset.layout=[trial,time] +dataset.where.genotype=wt task=capacity"
sys.argv = ["mlpws", *words.split(), f"dataset.path='{os.fspath(wells)}'"]
sys.argv.append(f"hydra.run.dir='{os.fspath(directory / 'run')}'")
main()
assert mlpws.load_result(directory / "run").mi == best.mi
assert len(pd.read_csv(directory / "run" / "capacity.csv")) == 3
