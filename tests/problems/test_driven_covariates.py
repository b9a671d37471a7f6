"""Conditioning on covariates that the source or the target drives."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.special

import mlpws
from tests import chains
from tests.chains import LINEAR
from tests.recordings import QUICK, check, codes

GLM = {"model": "glm", "cross_fit": False}
CALLS = {"transfer_entropy": mlpws.transfer_entropy, "mutual_information": mlpws.estimate}
both_quantities = pytest.mark.parametrize("quantity", CALLS)


def check_with_baseline(result, rate, bound="fitted-input"):
    check(result, rate, 0.9, bound)
    assert result.linear_rate_bits == pytest.approx(rate, abs=3 * result.rate_bits_stderr + 0.015)


@both_quantities
@pytest.mark.parametrize("name", ["early fork", "late fork", "collider"])
def test_a_linear_system_gives_its_rate_and_so_does_the_baseline(name, quantity):
    s, x, z = LINEAR[name].draw(np.random.default_rng(0), 8000)
    result = CALLS[quantity](s, x, given=z, **GLM)
    check_with_baseline(result, getattr(LINEAR[name], quantity)())
    assert codes(result) <= {"mixed_marginal"}


@pytest.mark.slow
@both_quantities
@pytest.mark.parametrize("shape", [(6000,), (60, 150)], ids=["recording", "trials"])
@pytest.mark.parametrize("name", LINEAR)
def test_every_linear_system_gives_its_rate_with_no_options(name, shape, quantity):
    s, x, z = LINEAR[name].draw(np.random.default_rng(1), *shape)
    check(CALLS[quantity](s, x, given=z), getattr(LINEAR[name], quantity)(), 0.85)


@pytest.mark.slow
@both_quantities
@pytest.mark.parametrize(
    "make", [chains.rectified, chains.counted, chains.spiking, chains.mixed, chains.sung]
)
def test_a_nonlinear_system_gives_its_rate_with_no_options(make, quantity):
    made = make(np.random.default_rng(1), 6000)
    check(CALLS[quantity](made.s, made.x, given=made.z), getattr(made, quantity), 0.8)


def test_spikes_give_the_transfer_entropy_of_the_forward_algorithm():
    made = chains.spiking(np.random.default_rng(0), 10_000)
    check(mlpws.transfer_entropy(made.s, made.x, given=made.z, **QUICK), made.transfer_entropy, 0.8)


def test_the_directed_information_is_given_the_present_of_the_covariate():
    system = LINEAR["bypassed chain"]
    s, x, z = system.draw(np.random.default_rng(0), 8000)
    result = mlpws.transfer_entropy(s, x, given=z, instantaneous=True, **GLM)
    check_with_baseline(result, system.transfer_entropy(first_lag=0))


def test_the_baseline_and_the_difference_of_entropies_read_ahead_in_short_trials():
    system = LINEAR["late fork"]
    s, x, z = system.draw(np.random.default_rng(0), 60, trials=200)
    result = mlpws.estimate(s, x, given=z, estimator="doe", **GLM)
    check_with_baseline(result, system.mutual_information(), "none")


def test_a_declared_law_is_kept_but_the_bound_rests_on_a_fit():
    system = LINEAR["early fork"]
    s, x, z = system.draw(np.random.default_rng(0), 8000)
    result = mlpws.transfer_entropy(s, x, given=z, input_model={"name": "ar", "coefficients": [0.5]}, **QUICK)
    check(result, system.transfer_entropy(), 0.9)
    assert "declared" in result.input_law


def test_a_covariate_that_is_computed_from_the_source_has_no_noise_and_still_works():
    system = chains.Linear(LINEAR["late fork"].links, noise=(1, 1, 1e-4))
    s, x, _ = system.draw(np.random.default_rng(0), 8000)
    check(mlpws.transfer_entropy(s, x, given=np.roll(s, 2), **GLM), system.transfer_entropy(), 0.85)


@pytest.mark.slow
def test_a_table_of_paths_reads_the_course_of_a_driven_covariate():
    rng = np.random.default_rng(0)
    s = rng.integers(2, size=(1500, 1)) * (np.arange(20) >= 4)
    x, z = rng.normal(s / 2, 1, (2, *s.shape))
    result = mlpws.estimate(s, x, given=z, model="glm")

    def nats(steps):
        """Return what so many readings tell of an even choice between the two paths."""
        nodes, weights = scipy.special.roots_hermitenorm(60)
        return np.log(2) - np.average(
            np.logaddexp(0, np.sqrt(steps) / 2 * nodes - steps / 8), weights=weights
        )

    assert result.mi == pytest.approx(nats(16 + result.length - 4) - nats(16), abs=3 * result.mi_stderr)


def test_a_late_source_has_its_own_shift_which_a_saved_channel_keeps(tmp_path):
    system = chains.Linear(((chains.S, chains.Z, 9, 1.0), (chains.S, chains.X, 12, 1.0)), noise=(1, 0.5, 0.5))
    s, x, z = system.draw(np.random.default_rng(0), 6000)
    x = x + 0.5 * np.roll(z, 1)  # which is given, and so changes no rate
    result = mlpws.transfer_entropy(s, x, given=z, **GLM)
    check(result, system.transfer_entropy(), 0.9)
    assert result.shift == 12
    result.save(tmp_path)
    assert (
        mlpws.transfer_entropy(s, x, given=z, model={"name": "saved", "path": tmp_path}, cross_fit=False).mi
        == result.mi
    )

    channel, inputs, x = (
        mlpws.load_channel(tmp_path / "model.safetensors"),
        np.c_[s, z][None, :300],
        x[None, :300, None],
    )
    scores, state = channel.log_likelihood(inputs, x)[0], channel.start(1)
    assert scores[20:].mean() == pytest.approx(-np.log(0.5 * np.sqrt(2 * np.pi * np.e)), abs=0.15)
    stepped = [state.step(inputs[:, [t]], x[:, t]).item() for t in range(300)]
    np.testing.assert_allclose(stepped, scores, atol=1e-3)


@pytest.mark.slow
def test_conditional_pairs_leave_only_the_direct_links_of_a_chain():
    s, x, z = LINEAR["chain"].draw(np.random.default_rng(0), 4000)
    table = mlpws.pairwise({"s": s, "z": z, "x": x}, conditional=True, **GLM).to_frame()
    assert table.loc[table["p_corrected"] < 0.05, ["source", "target"]].values.tolist() == [
        ["s", "z"],
        ["z", "x"],
    ]


def test_a_result_that_an_earlier_release_flagged_still_opens_with_no_number_to_quote(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "stored/format2/transfer", tmp_path, dirs_exist_ok=True)
    stored = json.loads((tmp_path / "result.json").read_text())
    flag = mlpws.Finding(
        "driven_covariate", "The stimulus seems to drive the covariates", numbers={"share": 0.3}
    )
    (tmp_path / "result.json").write_text(json.dumps(stored | {"findings": [vars(flag)]}))
    result = mlpws.load_result(tmp_path)
    assert (list(result.findings), result.trust) == ([flag], "no")
