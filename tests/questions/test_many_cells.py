"""`cell_rates` of so many cells that they share their choices."""

import numpy as np
import pytest
from scipy import special

import mlpws

CELLS = 17


def codes(result):
    return [each.code for each in result.findings]


def test_each_linear_cell_gets_its_own_true_rate(tmp_path):
    rng, gains = np.random.default_rng(0), np.linspace(0, 2, CELLS)
    s = rng.normal(size=(1, 8000, 1))
    found = mlpws.cell_rates(s, gains * s + rng.normal(size=(1, 8000, CELLS)), contributions=False)
    table = found.to_frame()
    assert (
        np.abs(table["rate_bits"] - np.log2(1 + gains**2) / 2) < 4 * table["rate_bits_stderr"] + 0.005
    ).all()
    assert "shared_choices" in codes(found)
    found.save(tmp_path / "cells")
    assert mlpws.load_result(tmp_path / "cells").cells["17"].rate_bits == found.cells["17"].rate_bits


@pytest.mark.slow
def test_cells_of_several_kinds_get_their_true_rates():
    """Most spike at either sign of the stimulus, which no linear model finds. One is silent, and one continuous."""
    rng, grid = np.random.default_rng(0), special.ndtri((np.arange(2000) + 0.5) / 2000)
    s = rng.normal(size=(1, 10_000, 1))
    weights = np.linspace(0, 1, CELLS)

    def chances(values):
        return special.expit(2 * np.abs(values) + weights * values - 3)

    def entropy(chance):
        return (special.entr(chance) + special.entr(1 - chance)) / np.log(2)

    x = 1.0 * (rng.random((1, 10_000, CELLS)) < chances(s))
    truths = entropy(chances(grid[:, None]).mean(axis=0)) - entropy(chances(grid[:, None])).mean(axis=0)
    x[..., 0], truths[0] = 0, 0
    x[..., 1], truths[1] = 0.3 * s[..., 0] + rng.normal(size=10_000), np.log2(1.09) / 2
    table = mlpws.cell_rates(s, x, contributions=False).to_frame()
    errors = 4 * table["rate_bits_stderr"] + 0.001
    assert (table["rate_bits"] < truths + errors).all()
    assert (table["rate_bits"] > 0.9 * truths - errors).all()


@pytest.mark.slow
def test_a_large_population_gets_its_contributions_only_on_request():
    rng = np.random.default_rng(0)
    s = rng.normal(size=(300, 6, 1))
    model = {"name": "glm", "stimulus_lags": 1, "history_lags": 1}
    found = mlpws.cell_rates(
        s, 0.2 * s + rng.normal(size=(300, 6, 65)), model=model, input_model="white", cross_fit=False
    )
    assert (found.contributions, "no_contributions" in codes(found)) == ({}, True)
    assert "shared_choices" not in codes(found)  # since the model was named
