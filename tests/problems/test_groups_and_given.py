"""`group` and `given` for wells, plates and replicates, with doses and with a stimulus in time."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import mlpws
from mlpws.problems.problem import Source
from mlpws.problems.reading import read_arrays
from mlpws.questions.dispatch import load_job
from mlpws.settings.presets import composed
from mlpws.settings.run import JobSettings
from tests.dose_cells import ROWS, true_information

GLM = {"name": "glm", "stimulus_lags": 1, "history_lags": 1}
TWO_APART = true_information((0, 2), [0.5, 0.5])


def planned(s, x, group, given=None):
    settings = JobSettings.checked(composed({"dataset": {"name": "arrays", "shift": 0}}), str)
    return load_job(Source(settings, 0, read_arrays(settings.dataset, s, x, given, group))).problems[0].data


def assert_near(result, nats):
    assert result.mi == pytest.approx(nats, abs=3 * result.mi_stderr)


@pytest.mark.parametrize("wells", [3, 7, 12, 36])
@pytest.mark.parametrize("is_frozen", [False, True])
def test_no_fold_trains_on_the_well_or_on_the_stimulus_that_it_tests(wells, is_frozen):
    rng = np.random.default_rng(0)
    well = np.arange(36) % wells
    s = rng.normal(size=400 if is_frozen else (36, 400))
    data = planned(s, s + rng.normal(size=(36, 400)), well)
    assert data.is_frozen == is_frozen
    for split in data.folds:
        for part in (split.train, split.validation):
            assert not set(well[part.places[:, 0]]) & set(well[split.test.places[:, 0]])
            assert not np.isin(split.test.s[:, split.test.warmup :], part.s).any()
    # Test windows of one well, or of one part of the stimulus, count as one in the error.
    test = data.test
    for shared in (well[test.places[:, 0]], test.s[:, -1, 0]):
        assert pd.Series(test.groups).groupby(shared).nunique().max() == 1
    assert len(np.unique(test.groups)) >= min(wells, 12)


def test_what_a_well_shares_is_no_information_about_its_stimulus():
    """Half of the wells got a pulse. The cells of a well share offsets that have nothing to do with that."""
    rng = np.random.default_rng(0)
    well = np.arange(180) // 30
    s = np.array([[0, 0], [1, 0]])[well % 2, :, None]
    x = rng.normal(size=(6, 1, 10))[well] + rng.normal(size=(180, 2, 10))
    alone = mlpws.estimate(s, x, model=GLM, layout=[*ROWS, "feature"])
    grouped = mlpws.estimate(s, x, model=GLM, group=well)
    assert alone.mi > 3 * alone.mi_stderr
    assert grouped.mi < 2 * grouped.mi_stderr
    assert grouped.n_groups == 6


def test_the_error_is_that_between_wells():
    rng = np.random.default_rng(0)
    well = rng.permutation(120) // 10
    s = rng.normal(size=(120, 8))
    x = np.exp(0.6 * rng.normal(size=12))[well, None] * s + rng.normal(size=(120, 8))
    result = mlpws.estimate(s, x, group=well, model=GLM, input_model="white")
    local = result.local_values().query("settled")
    by_well = local["bits"].groupby(well[local["trial"]]).mean()
    assert result.rate_bits_stderr == pytest.approx(scipy.stats.sem(by_well), rel=0.02)


def test_a_series_given_its_plates_has_only_the_information_within_them():
    rng = np.random.default_rng(0)
    plate = np.arange(150) % 5  # in step with the five folds
    offset = np.array([-2, 1, 0, 2, -1])[plate, None]
    news, noise = rng.normal(size=(2, 150, 4))
    result = mlpws.estimate(offset + news, 3 * offset + news + noise, given=plate, model=GLM, layout=ROWS)
    assert_near(result, 4 * np.log(2) / 2)
    assert result.covariates == 4


def test_a_plate_that_goes_with_the_dose_is_no_information():
    rng = np.random.default_rng(0)
    plate = rng.integers(3, size=300)
    dose = 1 * (rng.random(300) < np.array([0.1, 0.5, 0.9])[plate])
    x = 4 * plate[:, None] + rng.normal(size=(300, 1))
    alone, given = (
        mlpws.estimate(dose, x, layout=ROWS, given=each) for each in (None, np.array(list("abc"))[plate])
    )
    assert alone.mi > 5 * alone.mi_stderr
    assert_near(given, 0)
    assert (given.bound, given.covariates) == ("strict", 1)


@pytest.mark.parametrize("kind", ["offset", "sign", "in time"])
def test_covariates_uncover_the_information_about_a_dose(kind):
    rng = np.random.default_rng(0)
    dose, plate, noise = rng.integers(2, size=400), rng.integers(2, size=400), rng.normal(size=(400, 2))
    effect = np.sqrt(2) * (dose[:, None] - 0.5)
    other = rng.normal(size=(400, 2))
    x, given = {
        "offset": (effect + 1.5 * plate[:, None], plate),
        "sign": (effect * (-1) ** plate[:, None], plate),
        "in time": (effect + 3 * other, other),
    }[kind]
    assert_near(mlpws.estimate(dose, x + noise, layout=ROWS, given=given), TWO_APART)


def test_a_number_that_goes_with_the_dose_is_no_information():
    rng = np.random.default_rng(0)
    size = rng.normal(size=400)
    dose = 1 * (size + 0.5 * rng.normal(size=400) > 0)
    result = mlpws.estimate(
        dose, np.exp(size)[:, None] + 0.2 * rng.normal(size=(400, 1)), layout=ROWS, given=size
    )
    assert_near(result, 0)
    assert result.bound == "fitted-input"
    assert result.told_apart().iloc[0, 1] == pytest.approx(0.5, abs=3 * np.sqrt(0.25 / 100))


@pytest.mark.parametrize("has_doses", [False, True])
def test_files_give_what_arrays_do(has_doses, tmp_path):
    rng = np.random.default_rng(0)
    well, plate = np.arange(24) // 2, np.array(["p1", "p2"])[np.arange(24) // 12]
    s = np.tile(well[:, None] % 2, 5) if has_doses else rng.integers(2, size=(24, 5))
    x, z = s + rng.normal(size=(2, 24, 5))
    by_trial = {"trial": np.arange(24), "well": well, "plate": plate}
    table = pd.DataFrame({name: each.repeat(5) for name, each in by_trial.items()})
    table.assign(time=np.tile(np.arange(5), 24), s=s.ravel(), x=x.ravel(), z=z.ravel()).to_csv(
        tmp_path / "a.csv"
    )
    np.savez(tmp_path / "a.npz", s=s, x=x, z=z, well=well, plate=plate)
    settings = JobSettings.checked(composed({"dataset": {"name": "arrays", "layout": ROWS}}), str).dataset
    expected = read_arrays(settings, s, x, {"z": z, "plate": plate}, well)
    for name, keys in (("a.csv", {}), ("a.npz", {"layout": ROWS})):
        found = mlpws.read(tmp_path / name, group="well", given=["z", "plate"], **keys)._recording
        if has_doses:
            np.testing.assert_array_equal(found.groups, expected.groups)
            np.testing.assert_allclose(found.given["'z'"], expected.given["z"])
            np.testing.assert_array_equal(found.given["'plate'"], expected.given["plate"])
        else:
            assert [each.group for each in found.segments] == list(well)
            np.testing.assert_allclose(
                [each.z for each in found.segments], [each.z for each in expected.segments]
            )


def test_bad_groups_and_covariates_say_what_is_needed():
    rng = np.random.default_rng(0)
    s, x = rng.normal(size=(2, 40, 8))
    well = np.arange(40) // 4
    for stimulus, options, cause in (
        (s, {"group": well[:30]}, "one value for each trial"),
        (s, {"group": well % 2}, "gives 2 groups"),
        (s, {"group": np.where(well, well, np.nan)}, "empty for 4 trials"),
        (s, {"group": well, "given": well}, "has only 1 group"),
        (well % 2, {"given": well}, "tell every cell's dose"),
        (well % 2, {"given": well[:30]}, "30 values for 40 cells"),
    ):
        with pytest.raises(mlpws.MlpwsError, match=cause):
            mlpws.estimate(stimulus, x, layout=ROWS, **options)
    with pytest.raises(mlpws.MlpwsError, match="does not work with given"):
        mlpws.capacity(well % 2, x, layout=ROWS, given=well // 2)
