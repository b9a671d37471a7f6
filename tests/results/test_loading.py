"""Every result that can be saved comes back as it was."""

import json
from dataclasses import fields, is_dataclass, replace

import numpy as np
import pandas as pd
import pytest

import mlpws
from mlpws.io.results.record import Record
from tests.own_parts import Gru

RNG = np.random.default_rng(0)
S, NOISE, OTHER_NOISE = RNG.normal(size=(3, 120, 6, 1))
FROZEN = RNG.normal(size=(1, 30, 1)).repeat(4, axis=0)
SPIKES, REPEATS = (RNG.poisson(np.exp(s * [0.5, 1] - 0.5)).astype(float) for s in (S, FROZEN))
READINGS = 3 * np.repeat([0, 1, 1], 20)[:, None] + RNG.normal(size=(60, 3))
QUICK = {"model": "glm", "input_model": "white", "cross_fit": False, "layout": ["trial", "time", "feature"]}
BY_CELL = {"layout": ["trial", "time"]}
FAILED = mlpws.Finding("model_failed", "The model failed on the test data")
# The evidence for a run's checks, its raw data, and how it was called.
NOT_STORED = {"checks", "trial_rates", "trial_bits", "trial_groups", "n_strata", "_origin", "_family"}


def linear():
    return mlpws.simulate("linear", length=5, n_train=60, n_val=20, n_test=20)


def doses(*names):
    return np.repeat(names, 20), READINGS


def comparison():
    return mlpws.compare((S, S + NOISE), (S[:100], (S + OTHER_NOISE)[:100]), names=["-drug", "007"], **QUICK)


def untrusted_comparison():
    found = comparison()
    blank = dict.fromkeys(["difference_bits", "difference_bits_stderr", "p_value"])
    return replace(found, b=replace(found.b, findings=[FAILED], warnings=[str(FAILED)]), **blank)


def learning_curve():
    """Without the channels that learned from less data, since those are not stored."""
    curve = mlpws.learning_curve(S, S + NOISE, shares=[0.5], **QUICK)
    size = min(curve.estimates)
    return replace(curve, estimates=curve.estimates | {size: replace(curve.estimates[size], channels=())})


def capacity():
    return mlpws.capacity(
        linear(), model="glm", search="grid", grid_size=3, stimulus_length=10, trials=20, final_trials=40
    )


def pairs():
    first, second = S.ravel(), np.roll(S.ravel(), 1) + NOISE.ravel()
    return mlpws.pairwise({"NA": first, "=1": second}, model="glm", cross_fit=False)


TASKS = {
    "comparison": comparison,
    "untrusted comparison": untrusted_comparison,
    "learning curve": learning_curve,
    "decoding": lambda: mlpws.decode(
        np.dstack([S, OTHER_NOISE]), S + NOISE, dt=0.1, **QUICK | {"input_model": None}
    ),
    "capacity": capacity,
    "dose estimate": lambda: mlpws.estimate(*doses(0, 1 / 3, 1e6), **BY_CELL),
    "dose capacity": lambda: mlpws.capacity(*doses("None", "+EGF", "10 nM"), **BY_CELL),
    "dose decoding": lambda: mlpws.decode(*doses(0, 0.1, 10), **BY_CELL),
    "pairs": pairs,
    "fit": lambda: mlpws.fit(S, S + NOISE, **QUICK | {"cross_fit": True}),
    "cell rates": lambda: mlpws.cell_rates(
        S, SPIKES, repeats=(FROZEN, REPEATS), sizes=[1], particles=8, **QUICK
    ),
    "validation": lambda: mlpws.validate(S, SPIKES, repeats=(FROZEN, REPEATS), train_sizes=[40], **QUICK),
}


def assert_same(loaded, saved, where="result"):
    if isinstance(saved, mlpws.TrainedChannel):
        s, x = (np.ones((1, 4, size)) for size in saved.sizes)
        np.testing.assert_array_equal(loaded.log_likelihood(s, x), saved.log_likelihood(s, x))
    elif isinstance(saved, pd.DataFrame):
        saved = saved if saved.index.name else saved.reset_index(drop=True)
        pd.testing.assert_frame_equal(loaded, saved, check_dtype=False, check_exact=True, obj=where)
    elif is_dataclass(saved):
        assert type(loaded) is type(saved), where
        skipped = set(NOT_STORED)
        if isinstance(saved, Record):
            skipped |= {"_cells", "_evaluations"}  # which `to_frame` shows
            if saved.simulated:
                skipped.add("local")
        for name in {part.name for part in fields(saved)} - skipped:
            assert_same(getattr(loaded, name), getattr(saved, name), f"{where}.{name}")
    elif isinstance(saved, dict):
        assert list(loaded) == list(saved), where
        assert_same(list(loaded.values()), list(saved.values()), where)
    elif isinstance(saved, list | tuple):
        assert len(loaded) == len(saved), where
        for ours, theirs in zip(loaded, saved, strict=True):
            assert_same(ours, theirs, where)
    else:
        np.testing.assert_equal(loaded, saved, where)


@pytest.mark.parametrize("task", TASKS)
def test_a_result_comes_back_whole_and_can_be_saved_again(task, tmp_path):
    result = TASKS[task]()
    result.save(tmp_path / "first")
    mlpws.load_result(tmp_path / "first").save(tmp_path / "second")
    for place in ("first", "second"):
        loaded = mlpws.load_result(tmp_path / place)
        assert_same(loaded, result)
        assert_same(loaded.to_frame(), result.to_frame())
        assert str(loaded) == str(result)


def test_the_pairs_of_the_command_line_open_as_pairs(program, tmp_path):
    np.savez("signals.npz", a=S.ravel(), b=np.roll(S.ravel(), 1) + NOISE.ravel())
    options = "dataset.path=signals.npz dataset.cross_fit=false model=glm logger=csv hydra.sweep.dir=sweep"
    assert program.call_as_typed(f"pairs a b {options}") == 0, program.err
    loaded, table = mlpws.load_result("sweep"), pd.read_csv("sweep/pairs.csv")
    assert list(loaded.estimates) == [("a", "b"), ("b", "a")]
    assert list(loaded.to_frame()["p_corrected"]) == pytest.approx(list(table["p_corrected"]))


def test_a_decoding_beyond_the_files_limit_says_how_much_of_it_was_stored(tmp_path):
    result = TASKS["decoding"]()
    result.save(tmp_path)
    table = tmp_path / "decoding.csv"
    table.write_text("".join(table.read_text().splitlines(keepends=True)[: 1 + 21]))  # ten steps and a half
    (tmp_path / "run.json").unlink()
    loaded = mlpws.load_result(tmp_path)
    np.testing.assert_array_equal(loaded.mean, result.mean[:10])
    assert f"first 10 of the {len(result.step)} scored steps" in str(loaded)


def test_a_fit_with_a_network_of_the_users_opens_without_it(tmp_path):
    result = mlpws.fit(linear(), model=Gru, trainer={"max_epochs": 1})
    result.save(tmp_path)
    loaded = mlpws.load_result(tmp_path)
    assert (loaded.val_loss, loaded.epochs, loaded.channels) == (result.val_loss, result.epochs, ())


def test_a_changed_file_is_refused_until_the_list_is_moved_away(tmp_path):
    (result := comparison()).save(tmp_path)
    curve = tmp_path / "b/mi_curve.csv"
    curve.write_bytes(curve.read_bytes().replace(b"\n", b"\r\n"))
    assert mlpws.load_result(tmp_path) == result
    curve.write_bytes(curve.read_bytes()[:-5])
    with pytest.raises(mlpws.MlpwsError, match=r"mi_curve\.csv is damaged.*move the run's run\.json away"):
        mlpws.load_result(tmp_path)
    (tmp_path / "run.json").unlink()
    assert mlpws.load_result(tmp_path).difference_bits == result.difference_bits


def test_an_estimate_that_was_cut_short_after_its_training_is_not_taken_for_a_fit(tmp_path):
    mlpws.estimate(S, S + NOISE, **QUICK).save(tmp_path)
    (tmp_path / "result.json").unlink()
    status = json.loads((tmp_path / "run.json").read_text())
    for state in ("finished", "unfinished"):
        (tmp_path / "run.json").write_text(json.dumps(status | {"status": state}))
        with pytest.raises(mlpws.MlpwsError, match=r"no finished run: result\.json is missing"):
            mlpws.load_result(tmp_path)
