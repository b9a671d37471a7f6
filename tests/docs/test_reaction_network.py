"""The tutorial's own model, code and command, with fewer trials and particles."""

import re
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import mlpws

PAGE = (Path(__file__).parents[2] / "docs/tutorials/reaction-network.md").read_text()
MODEL, CODE, COMMAND = (
    re.search(rf"```{kind}\n(.*?)```", PAGE, re.DOTALL)[1] for kind in ("text", "python", "sh")
)
SMALL = {"n_train": 2, "n_val": 16, "n_test": 40}


def test_python_and_the_sweep_give_the_rates_that_are_shown(program, monkeypatch):
    Path("gene.ant").write_text(MODEL)
    plt.switch_backend("agg")
    monkeypatch.setattr(mlpws, "simulate", partial(mlpws.simulate, **SMALL))
    monkeypatch.setattr(mlpws, "estimate", partial(mlpws.estimate, particles=64))
    exec(CODE, names := {})
    plt.close()
    results = names["results"]
    for shown, result in zip(
        re.search(r"from about (\S+) to (\S+) bit/s", PAGE).groups(), results[::2], strict=True
    ):
        assert result.rate_bits - 3 * result.rate_bits_stderr < float(shown)
        assert result.rate_bits_upper + 3 * result.rate_bits_upper_stderr > float(shown)

    sizes = [f"{key}={count}" for key, count in SMALL.items()]
    assert program.call(COMMAND.removeprefix("mlpws"), *sizes, "smc.particles=64") == 0, program.err
    table = pd.read_csv(program.directory / "sweep.csv")
    assert list(table["dataset.parameters.decay"]) == names["decays"]
    for field in ("rate_bits", "rate_bits_upper", "mi_upper"):
        assert list(table[field]) == pytest.approx([getattr(each, field) for each in results])
