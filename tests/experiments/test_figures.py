"""Each preset from its sweep to its pictures, at small sizes."""

import numpy as np
import pandas as pd
import pytest
from omegaconf import OmegaConf

from experiments.__main__ import HERE
from experiments.cells.simulation import write_cells
from experiments.transfer.signals import write_signals
from hydra_plugins.mlpws_grids import expanded, parsed
from mlpws import load_result
from mlpws.cli.figures.catalogue import FIGURES, draw_tables
from mlpws.cli.figures.tables import finished_jobs
from mlpws.cli.packaged_config import CONF
from mlpws.cli.validation import validated
from mlpws.data.retina.simulation import simulate_retina
from mlpws.io.readers.retina import write_retina

TINY = "n_train=8 n_val=8 n_test=20 length=4 trainer.max_epochs=1"
RETINA = "length=60 dataset.neurons=[4,220] trainer.max_epochs=1 model.hidden_size=4"
SEARCH = "task.search:grid,task.grid_size:2,task.trials:4,task.final_trials:4"
RETINA_JOBS = (
    f"hydra.sweeper.grids=[{{task:cells,task.validation:true}},{{task:capacity,{SEARCH}}},{{task:validate}}]"
)
SMALL_SIZES = {
    "nonlinearity": f"{TINY} beta=1,5",
    "example1": f"{TINY} length=40 n_test=90 gamma=1",
    "example2_alpha": f"{TINY} alpha=1",
    "example2_beta": f"{TINY} estimator=pws,gaussian beta=1,5",
    "example3": f"{TINY} seed=0 estimator=pws,mlpws,smile",
    "network": "n_train=32 n_val=8 n_test=90 trainer.max_epochs=1 dataset.dt=0.5,1",
    "transfer": "model=glm dataset.cross_fit=false",
    "cells": "dataset.path=cells.npz model=glm smc.particles=4 dataset.cross_fit=false length=20",
    "bias": f"{RETINA} dataset.repeats=4 smc.particles=16",
    "retina": f"{RETINA} dataset.repeats=4 smc.particles=4 {RETINA_JOBS}",
    "retina_training": f"{RETINA} dataset.repeats=4 seed=0 n_train=20 task.train_sizes=[8]",
}


@pytest.mark.rendered
@pytest.mark.parametrize(
    "name",
    [name if name == "nonlinearity" else pytest.param(name, marks=pytest.mark.slow) for name in FIGURES],
)
def test_a_sweep_gives_the_files_that_are_kept(program, tmp_path, name):
    if name == "transfer":  # the tests do not install infomeasure, so its table stays empty
        write_signals(tmp_path / "outputs/transfer", 1000)
        (tmp_path / "outputs/transfer/ksg.csv").write_text("file,ksg,ksg_seconds\n")
    if name == "cells":
        write_cells(tmp_path / "cells.npz", cells=2, steps=4000)
    assert program.call(f"-m experiment={name}", SMALL_SIZES[name]) == 0, program.err
    assert str(program.directory / "figures" / "figure.png") in program.out
    made, kept = (
        {path.name: path for path in folder.glob("*") if path.suffix in (".csv", ".json", ".png", ".pdf")}
        for folder in (program.directory / "figures", HERE / name)
    )
    assert made.keys() == kept.keys()
    for table in [file for file in made if file.endswith(".csv")]:
        assert list(pd.read_csv(made[table])) == list(pd.read_csv(kept[table]))


@pytest.mark.parametrize(
    ("name", "jobs"), [("example2_alpha", 21 * 7), ("example2_beta", 21 * 7), ("example3", 1 + 8 * (4 + 9))]
)
def test_the_kept_table_has_every_job_of_the_preset(name, jobs):
    grids = OmegaConf.load(CONF / "experiment" / f"{name}.yaml").hydra.sweeper.grids
    planned = expanded([parsed([f"{key}={values}" for key, values in grid.items()]) for grid in grids], {})
    assert len(planned) == len(pd.read_csv(HERE / name / "table.csv").dropna(subset="mi")) == jobs


@pytest.mark.slow
def test_a_path_takes_the_recording(program, tmp_path):
    write_retina(simulate_retina(range(5), 4, 0), tmp_path / "retina.data")
    assert (
        program.call(
            "-m experiment=bias dataset.path=retina.data smc.particles=16", RETINA, "dataset.neurons=[0,4]"
        )
        == 0
    )
    result = load_result(program.directory / "figures")
    assert (result.dataset, result.simulated) == ("retina", False)


@pytest.mark.slow
def test_cells_under_a_stimulus_that_is_not_gaussian_get_their_figure_without_a_capacity(program, tmp_path):
    write_cells(tmp_path / "cells.npz", cells=2, steps=4000)
    arrays = dict(np.load("cells.npz"))
    np.savez("cells.npz", **arrays | {name: np.sign(arrays[name]) for name in ("s", "s_repeat")})
    assert program.call("-m experiment=cells", SMALL_SIZES["cells"]) == 1
    rates = pd.read_csv(program.directory / "figures/rates.csv")
    assert list(rates["quantity"]) == ["sum of cells", "population"]


def test_every_preset_has_a_figure():
    assert set(FIGURES) == {path.stem for path in (CONF / "experiment").glob("*.yaml")}


@pytest.mark.parametrize("name", FIGURES)
def test_the_kept_tables_give_the_kept_pictures(name, tmp_path):
    drawn = draw_tables(name, HERE / name, tmp_path)
    assert {path.name for path in drawn} == {path.name for path in (HERE / name).glob("*.png")}


@pytest.mark.parametrize(
    ("options", "code", "cause"),
    [
        ("beta=1,-1", 1, "not finished"),
        ("beta=1 alpha=1,2", 0, "alpha"),
        ("beta=1 task=fit estimator=mlpws model=glm", 0, "experiment=nonlinearity"),
    ],
    ids=["a failed job", "a further swept option", "another task"],
)
def test_a_sweep_that_cannot_give_its_figure_says_why_and_keeps_its_table(program, options, code, cause):
    assert program.call("-m experiment=nonlinearity", TINY, options) == code, program.err
    assert cause in program.out.splitlines()[-1]
    assert (program.directory / "sweep.csv").exists()
    assert not (program.directory / "figures").exists()


def test_gather_draws_the_figure_again(program):
    assert program.call("-m experiment=nonlinearity", TINY, "beta=1") == 0
    (picture := program.directory / "figures/figure.png").unlink()
    assert program.call_as_typed(["gather", str(program.directory)]) == 0
    assert picture.exists()


def test_a_job_with_no_number_to_quote_is_named_and_left_out(program, capsys):
    noise, other_noise = np.random.default_rng(0).normal(size=(2, 2000))
    for name, s in (("noise", noise), ("sine", np.sin(0.2137 * np.arange(2000)))):
        np.savez(f"{name}.npz", s=s, x=s + other_noise)
    options = "dataset=file dataset.cross_fit=false model=glm smc.particles=2"
    assert program.call("-m dataset.path=sine.npz,noise.npz", options) == 0, program.err
    assert list(finished_jobs(program.directory)["dataset.path"]) == ["noise.npz"]
    assert str(program.directory / "0") in capsys.readouterr().err


@pytest.mark.parametrize("name", FIGURES)
def test_every_preset_takes_the_papers_filter(program, name):
    assert program.call_as_typed(f"experiment={name} smc=paper --cfg job --resolve") == 0
    assert validated(OmegaConf.to_container(OmegaConf.create(program.out))).smc.name == "paper"
