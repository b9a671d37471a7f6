"""A user's program, written against release 0.3. It has to pass unchanged, so never edit it."""

import math
import os
import pickle
import sys
import warnings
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
QUICK = {"model": GLM, "cross_fit": False, "progress": False}


class White(mlpws.InputProcess):
    dimension = 1

    def start(self, past):
        return self

    def next_value(self):
        return self

    def advance(self, values):
        pass

    def select(self, ancestors):
        pass

    def draw(self, noise):
        return noise.copy()

    def noise_of(self, values, particle, uniform):
        return values

    def log_prob(self, values):
        return -0.5 * (values**2 + np.log(2 * np.pi)).sum(axis=-1)


class Gain(pytorch_lightning.LightningModule):
    """x = gain s + standard normal noise."""

    def __init__(self, gain):
        super().__init__()
        self.gain = torch.nn.Parameter(torch.tensor(gain))

    def training_step(self, batch):
        return (batch[1] - self.gain * batch[0]).square().mean()

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), 0.25)

    def log_likelihood(self, s, x):
        return -0.5 * ((x - self.gain.item() * s) ** 2 + np.log(2 * np.pi)).sum(axis=-1)

    def sample(self, s, rng):
        return self.gain.item() * s + rng.normal(size=s.shape)

    def start(self, trials):
        return self

    def step(self, s, x):
        return self.log_likelihood(s, x[:, None])

    def select(self, ancestors):
        pass


def is_half_a_bit(result):
    return abs(result.rate_bits - 0.5) < 4 * result.rate_bits_stderr


# A channel and a law of one's own.
s, noise = rng.normal(size=(2, 400, 10))
x = s + noise
truth = (x**2 / 4 - noise**2 / 2 + math.log(2) / 2).sum(axis=1).mean()
assert isinstance(Gain(1.0), mlpws.Channel)
exact = mlpws.estimate(s, x, input_model=White(), channel=Gain(1.0), particles=512, smc="bootstrap")
assert (exact.bound, exact.quantity, exact.format >= 2) == ("strict", "mutual_information", True)
assert (exact.shift, exact.power, exact.covariates, exact.p_value < 1e-6) == (0, 1, 0, True)
assert list(exact.to_frame().columns[:4]) == ["step", "time", "mi", "mi_stderr"]
assert {"trial", "step", "time", "bits", "settled"} <= set(exact.local_values())
assert exact.plot().axes
assert exact.plot_local().axes

# The callback, in a Trainer of one's own.
callback = mlpws.EstimateAfterTraining(s, x, input_model="white", particles=64)
drive, other = torch.tensor(rng.normal(size=(2, 4000)))
with warnings.catch_warnings(action="ignore"):
    pytorch_lightning.Trainer(
        max_epochs=1,
        callbacks=[callback],
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
    ).fit(Gain(0.0), iter([torch.stack([drive, drive + other])] * 12))
assert isinstance(callback.result, mlpws.Estimate)
assert is_half_a_bit(callback.result)

# Simulations, training with every key of the trainer, and stored files.
data = mlpws.simulate(
    "linear", seed=1, input_model="white", rho=0.0, n_train=64, n_val=32, n_test=64, length=8
)
assert isinstance(data, mlpws.Data)
assert (data.name, data.s.shape, data.x.shape) == ("linear", (160, 8, 1), (160, 8, 1))
assert (data.dt, data.warnings, isinstance(data.exact_channel, mlpws.Channel)) == (None, [], True)
trainer = {"max_epochs": 2, "patience": 2, "learning_rate": 0.01, "schedule": "constant", "weight_decay": 0.0}
trainer |= {"batch_size": 16, "gradient_clip": 2.0, "threads": 1, "accelerator": "cpu"}
fitted = mlpws.fit(data, model={"name": "lstm", "hidden_size": 4, "num_layers": 1}, trainer=trainer)
assert isinstance(fitted, mlpws.FitResult)
assert (fitted.model, fitted.warnings) == ("LSTM 1x4, gaussian output", [])
assert list(fitted.to_frame()) == ["model", "epoch", "train_loss", "val_loss"]
assert list(fitted.to_frame()["epoch"]) == [1, 2]
fitted.channels[0].save(directory / "lstm.safetensors")
loaded = mlpws.load_channel(path=directory / "lstm.safetensors")
assert isinstance(loaded, mlpws.TrainedChannel)
assert (loaded.description, loaded.sizes) == (fitted.model, (1, 1))
assert loaded.start(2).step(data.s[:2, :1], data.x[:2, 0]).shape == (2, 1)
learned = mlpws.estimate(data, channel=loaded, particles=2)
assert learned.estimator == "mlpws"
loose = mlpws.estimate(mlpws.simulate("example2", n_test=50), estimator="pws", particles=2)
(finding,) = [each for each in loose.findings if each.code == "loose_bound"]
assert isinstance(finding, mlpws.Finding)
assert (finding.remedy, finding.numbers["particles"], finding.is_note) == ("raise particles", 2, False)
assert f"{finding.cause}; {finding.remedy}." in loose.warnings
assert str(mlpws.Finding("drift", "It drifts", "split it")) == "It drifts; split it."
assert pickle.loads(pickle.dumps(loose)).findings == loose.findings
learned.save(directory / "learned")
assert isinstance(stored := mlpws.load_result(directory / "learned"), mlpws.Result)
assert (stored.mi, stored.findings) == (learned.mi, learned.findings)

# The other tasks.
generated = mlpws.generate(data, estimator="pws", trials=200, trial_length=8)
assert generated.generative
assert is_half_a_bit(generated)
axis = {"key": "tau", "low": 1, "high": 10}
smooth = mlpws.simulate("linear", length=8, n_train=8, n_val=8, n_test=8)
search = {"search": "grid", "grid_size": 2, "trials": 100, "final_trials": 20, "stimulus_length": 9}
best = mlpws.capacity(smooth, estimator="pws", axes=[axis], search_particles=16, **search)
assert isinstance(best, mlpws.CapacityResult)
assert (best.best, len(best.stimulus), len(best.to_frame())) == ({"tau": 1.0}, 9, 2)
assert (best.experiment.n_trials, best.exact, "best" in best.spectra) == (20, None, True)

two = s[..., None] + 0.3 * rng.normal(size=(*s.shape, 2))
rates = mlpws.cell_rates(s, two, input_model="white", hidden_size=4, max_epochs=1, **QUICK)
assert isinstance(rates, mlpws.CellRates)
assert (list(rates.cells), rates.sum_bits > rates.rate_bits) == (["1", "2"], True)
assert 0 < rates.redundancy - 3 * rates.redundancy_stderr < 1

frozen = np.tile(rng.normal(size=100), (20, 1))
repeats = frozen, rng.poisson(np.exp(frozen - 1))
checked = mlpws.validate(s, rng.poisson(np.exp(s - 1)), repeats=repeats, train_sizes=[50], **QUICK)
assert isinstance(checked, mlpws.ValidationResult)
assert (checked.n_repeats, checked.reliable_cells, len(checked.training_size)) == (20, 1, 2)
assert checked.mean_r_ratio > 0.8

# Directed quantities, and files.
source, noise, idle = rng.normal(size=(3, 3000))
target = np.roll(source, 1) + noise
forward = mlpws.transfer_entropy(source, target, given=idle, instantaneous=False, **QUICK)
assert (forward.quantity, forward.covariates, is_half_a_bit(forward)) == ("transfer_entropy", 1, True)
pairs = mlpws.pairwise({"a": source, "b": target}, conditional=False, model=GLM)
assert isinstance(pairs, mlpws.Pairs)
assert pairs.to_frame().query("p_corrected < 0.001")[["source", "target"]].values.tolist() == [["a", "b"]]
assert set(pairs.estimates) == {("a", "b"), ("b", "a")}

pd.DataFrame({"light": source, "volts": target}).to_csv(file := directory / "cell.csv", index=False)
recording = mlpws.read(file, stimulus="light", response="volts", dt=1.0)
from_file = mlpws.estimate(recording, shift=1, length=50, warmup=4, rate_start=5, seed=2, **QUICK)
assert (from_file.time_unit, from_file.shift, is_half_a_bit(from_file)) == ("s", 1, True)
assert int(mlpws.datasets.grasshopper(dt=0.002).x.sum()) == 929

try:
    mlpws.estimate(data, estimator="gaussian", channel=Gain(1.0))
except mlpws.MlpwsError as error:
    assert "gaussian" in error.args[0]  # noqa: PT017
else:
    raise AssertionError("the Gaussian estimate took a channel")

# The command line gives the same number.
words = "dataset=linear input=white dataset.rho=0.0 n_train=64 n_val=32 n_test=64 length=8 seed=1 logger=csv"
words += " model.hidden_size=4 model.num_layers=1 smc.particles=2 checkpoint_seconds=1"
sys.argv = ["mlpws", *words.split(), *(f"trainer.{key}={value}" for key, value in trainer.items())]
sys.argv.append(f"hydra.run.dir='{os.fspath(directory / 'run')}'")
main()
assert mlpws.load_result(directory / "run").mi == learned.mi
