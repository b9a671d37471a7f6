"""The simulated retina at full size, against its exact channel on the same trials."""

import json

import numpy as np
import pandas as pd
import pytest

pytestmark = pytest.mark.slow


def test_rates_reach_nine_tenths_of_the_truth_and_do_not_exceed_it(program):
    totals = {}
    for estimator in ("pws", "mlpws"):
        program(f"dataset=retina_sim task=cells estimator={estimator}")
        totals[estimator] = json.loads((program.directory / "redundancy.json").read_text())
    for rate in ("population_bits", "sum_bits"):
        truth = totals["pws"][rate]
        assert 0.9 * truth < totals["mlpws"][rate] < truth + 2 * totals["pws"][f"{rate}_stderr"]
    blind = pd.read_csv(program.directory / "cells.csv", index_col="cell").loc[[87, 219]]
    assert np.all(blind["rate_bits"] <= 2 * blind["rate_bits_stderr"])


def test_the_model_reaches_the_noise_ceiling_and_proposes_a_better_stimulus(program):
    assert program.call("dataset=retina_sim task=validate") == 0
    assert json.loads((program.directory / "validation.json").read_text())["mean_r_ratio"] >= 0.95
    program(f"dataset=retina_sim task=capacity model=saved model.path={program.directory}")
    found = json.loads((program.directory / "capacity.json").read_text())
    assert found["exact_rate_bits"] > found["exact_experiment_rate_bits"]
