"""Validating a network after each epoch of its training."""

import numpy as np
import pandas as pd
import pytest
from pytorch_lightning.loggers import CSVLogger

import mlpws

MEASURES = ["mean_r_ratio", "mean_bits_per_spike"]


def poisson_cell():
    """A stimulus and the counts, and then a repeated stimulus and its counts."""
    rng = np.random.default_rng(0)
    s, frozen = rng.normal(size=(100, 50)), np.tile(rng.normal(size=100), (10, 1))
    return s, rng.poisson(np.exp(s - 1)), frozen, rng.poisson(np.exp(frozen - 1))


def validated(**options):
    s, x, frozen, repeated = poisson_cell()
    return mlpws.validate(s, x, repeats=(frozen, repeated), cross_fit=False, **options)


def test_the_best_epoch_is_the_model_that_is_kept_and_watching_changes_nothing(tmp_path):
    model = {"name": "cnn", "output": "poisson", "hidden_size": 4, "num_layers": 2, "dropout": 0.1}
    options = {"model": model, "trainer": {"max_epochs": 4}}
    logger = CSVLogger(tmp_path)
    watched, plain = validated(every_epoch=True, logger=logger, **options), validated(**options)
    assert plain.by_epoch is None
    pd.testing.assert_frame_equal(watched.to_frame(), plain.to_frame())
    watched.save(tmp_path / "saved")
    best = pd.read_csv(tmp_path / "saved/training.csv")["val_loss"].argmin()
    table = watched.by_epoch
    assert list(table["epoch"]) == [1, 2, 3, 4]
    assert list(table[MEASURES].iloc[best]) == [plain.mean_r_ratio, plain.mean_bits_per_spike]
    assert table["mean_bits_per_spike"].iloc[0] < plain.mean_bits_per_spike
    logged = pd.read_csv(f"{logger.log_dir}/metrics.csv")[MEASURES].dropna()
    np.testing.assert_allclose(logged, table[MEASURES], rtol=1e-6)
    pd.testing.assert_frame_equal(mlpws.load_result(tmp_path / "saved").by_epoch, table)


def test_a_job_has_its_epochs_though_another_has_trained_the_same_model(program):
    s, x, frozen, repeated = poisson_cell()
    np.savez("cell.npz", s=s.ravel(), x=x.ravel(), s_repeat=frozen[0], x_repeat=repeated[..., None])
    data = "dataset=file dataset.path=cell.npz dataset.cross_fit=false task=validate"
    model = "model=cnn model.output=poisson model.hidden_size=4 trainer.max_epochs=3"
    assert program.call(data, model, "-m task.every_epoch=false,true") == 0, program.err
    assert not (program.directory / "0/by_epoch.csv").exists()
    assert list(pd.read_csv(program.directory / "1/by_epoch.csv")["epoch"]) == [1, 2, 3]


def test_a_model_without_epochs_is_refused():
    with pytest.raises(mlpws.MlpwsError, match="every_epoch"):
        validated(every_epoch=True, model="glm")
