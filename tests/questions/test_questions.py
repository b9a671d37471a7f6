"""compare, learning_curve, decode, rates by the number of cells, and output for a paper."""

import json

import numpy as np
import pytest
import scipy.stats
from matplotlib.collections import LineCollection

import mlpws
from mlpws.core.recording import Recording, Segment
from mlpws.io.reporting.data_plots import stretch_figure
from mlpws.problems.series.equal_terms import equal_recordings
from tests.dose_cells import ROWS, shifted_cells, true_information, wide_table

QUICK = {"model": "glm", "input_model": "white", "cross_fit": False}


def test_doses_are_compared_on_the_cells_and_doses_that_both_have():
    rng = np.random.default_rng(0)
    a, b = shifted_cells(rng, 450, (0, 3, 9), 1), shifted_cells(rng, 200, (0, 1), 1)
    found = mlpws.compare(a, b, layout=ROWS)
    truth = (true_information((0, 3), [0.5, 0.5]) - true_information((0, 1), [0.5, 0.5])) / np.log(2)
    assert found.difference_bits == pytest.approx(truth, abs=3 * found.difference_bits_stderr)
    assert (found.a.n_trials, found.b.n_trials, found.findings[0].code) == (200, 200, "equalised")
    assert found.p_value < 0.001
    assert "is no bound" in str(found)
    assert "is no bound" in found.methods()


def test_the_command_line_compares_as_python_does(program):
    wide_table(np.random.default_rng(0), 36).to_csv("wells.csv", index=False)
    keys = "dataset=file dataset.path=wells.csv dataset.stimulus=dose dataset.response=min_20 task=compare"
    assert "task.other" in program.error(keys)
    assert "task.other.colour" in program.error(keys, "+task.other.colour=1")
    assert program.call(keys, "dataset.where={genotype:wt} +task.other.where.genotype=ko") == 0, program.err
    a, b = (
        mlpws.read("wells.csv", stimulus="dose", response="min_20", where={"genotype": each})
        for each in ("wt", "ko")
    )
    stored = json.loads((program.directory / "comparison.json").read_text())
    assert stored["difference_bits"] == mlpws.compare(a, b).difference_bits
    assert mlpws.load_result(program.directory / "b").n_trials == 36


def test_a_shared_stimulus_pairs_the_trials():
    rng = np.random.default_rng(0)
    s, noise = rng.normal(size=(2, 300, 8))
    a, b = (s, s + noise), (s, 0.9 * s + noise)
    paired, apart = (mlpws.compare(a, each, **QUICK) for each in (b, (b[0][::-1], b[1][::-1])))
    assert (paired.is_paired, apart.is_paired) == (True, False)
    assert paired.difference_bits_stderr < apart.difference_bits_stderr / 4
    assert apart.difference_bits_stderr == pytest.approx(
        np.hypot(*apart.to_frame()["bits_stderr"][:2]), rel=0.15
    )
    assert paired.difference_bits == pytest.approx(
        np.log2(2 / 1.81) / 2, abs=4 * paired.difference_bits_stderr
    )


def test_recordings_are_cut_to_the_same_amount():
    def recording(*sizes, dt=None):
        return Recording(tuple(Segment(np.zeros((n, 1)), np.zeros((n, 1))) for n in sizes), dt)

    def sizes(a, b):
        return [[len(each) for each in cut.segments] for cut in equal_recordings([a, b])[0]]

    assert sizes(recording(50, 70, 9), recording(100)) == [[50, 50], [100]]
    assert sizes(recording(5, 5, 5), recording(7, 7)) == [[5, 5], [5, 5]]
    with pytest.raises(mlpws.MlpwsError, match="different steps"):
        equal_recordings([recording(9, dt=1), recording(9, dt=2)])


def test_simulations_of_different_kinds_are_compared_on_as_many_trials():
    network = mlpws.simulate("network", duration=2, dt=0.5, n_train=2, n_val=8, n_test=12)
    found = mlpws.compare(mlpws.simulate("linear", length=4), network, estimator="pws", particles=8)
    assert (found.a.n_trials, found.b.n_trials, found.is_paired) == (12, 12, False)
    assert (found.a.mi_upper is None, found.b.mi_upper is None) == (True, False)


def test_compare_says_what_it_needs():
    dose, x = shifted_cells(np.random.default_rng(0), 30)
    for other, cause in (
        (x, "is a pair"),
        ((dose + 2, x), "fewer than two doses"),
        ((x, x + x[::-1]), "different kinds"),
    ):
        with pytest.raises(mlpws.MlpwsError, match=cause):
            mlpws.compare((dose, x), other, layout=ROWS)


def test_more_cells_would_help_only_where_there_is_much_to_learn():
    rng = np.random.default_rng(0)
    few, many = shifted_cells(rng, 80, (0, 2.5), 30), shifted_cells(rng, 1200, (0, 4), 1)
    rising, level = (mlpws.learning_curve(dose, x[:, None], shares=[0.5]) for dose, x in (few, many))
    assert (rising.would_help, level.would_help) == (True, False)
    assert rising.verdict in str(rising)
    assert list(level.to_frame()["training_cells"]) == [480, 960]
    assert level.plot().axes[0].get_ylabel() == "information (bits)"


def test_a_learning_curve_has_each_share_that_was_asked_for_and_the_floor_once():
    data = mlpws.simulate("linear", length=12, n_train=100, n_val=100, n_test=20)
    curve = mlpws.learning_curve(data, shares=[0.001, 0.002, 0.5, 0.51], model="glm", particles=4)
    assert list(curve.to_frame()["training_steps"]) == [12 * trials for trials in (6, 100, 102, 200)]


def test_decoding_matches_the_exact_posterior_and_reads_no_test_stimulus():
    data = mlpws.simulate("linear", length=12, n_train=300, n_val=100, n_test=150)
    found = mlpws.decode(data, estimator="pws")
    s, x = data.s[-150:, :, 0], data.x[-150:, :, 0]
    prior = np.exp(-np.abs(np.subtract.outer(np.arange(12), np.arange(12))) / 5)
    covariance = np.linalg.inv(np.linalg.inv(prior) + np.eye(12))
    exact = (x - 0.5 * np.pad(x[:, :-1], ((0, 0), (1, 0)))) @ covariance
    assert np.array_equal(found.stimulus, s.reshape(-1, 1))
    assert found.squared_error == pytest.approx(np.square(exact - s).mean(), rel=0.05)
    assert np.square(found.mean[:, 0] - exact.ravel()).mean() < 0.05 * found.squared_error
    assert 0.85 < found.coverage < 0.95


def test_a_late_response_is_decoded_on_the_clock_and_in_the_units_of_the_stimulus():
    drive, noise = np.random.default_rng(0).normal(size=(2, 1500))
    s = np.exp(drive / 2)
    found = mlpws.decode(s, np.roll(drive, 7) + 0.2 * noise, 0.5, cross_fit=False, particles=64)
    table = found.to_frame()
    assert np.array_equal(table["stimulus"], s[table["step"]])
    assert np.array_equal(table["time"], 0.5 * table["step"])
    assert 0.9 < found.explained < 0.98
    assert len(found.plot().axes) == 1


def test_a_stimulus_that_is_held_in_frames_is_decoded():
    rng = np.random.default_rng(0)
    s = rng.normal(size=500).repeat(5)
    found = mlpws.decode(s, rng.normal(s), model="glm", cross_fit=False, particles=64)
    # Five readings with noise of variance 1 explain 5/6 of a value, and one alone half. 100 frames are tested.
    assert found.explained == pytest.approx(5 / 6, abs=0.1)


def test_the_confusion_of_two_doses_is_the_overlap_of_their_responses():
    found = mlpws.decode(*shifted_cells(np.random.default_rng(0), 400, (0, 2), 1), layout=ROWS)
    right = scipy.stats.norm.cdf(1)
    assert found.accuracy_stderr == pytest.approx(np.sqrt(right * (1 - right) / 400), rel=0.2)
    assert found.accuracy == pytest.approx(right, abs=3 * found.accuracy_stderr)
    np.testing.assert_allclose(found.to_frame().sum(axis=1), 1)
    assert found.plot().axes[0].get_ylabel() == "true dose"


def test_the_rate_grows_with_the_number_of_cells_as_it_should():
    rng = np.random.default_rng(0)
    s = rng.normal(size=(300, 8, 1))
    cells = s, s + rng.normal(size=(300, 8, 3))
    rates = mlpws.cell_rates(*cells, sizes=[1, 2, 3], subsets=2, **QUICK)
    table = rates.sizes()
    assert list(table["subsets"]) == [3, 2, 1]
    assert (
        np.abs(table["rate_bits"] - np.log2(1 + table["cells"]) / 2) < 3 * table["rate_bits_stderr"]
    ).all()
    assert rates.plot_sizes().axes[0].get_xlabel() == "number of cells"
    with pytest.raises(mlpws.MlpwsError, match="sizes asks for 4 cells, and there are 3"):
        mlpws.cell_rates(*cells, sizes=[4], **QUICK)


@pytest.fixture(scope="module")
def spiking():
    rng = np.random.default_rng(0)
    s = rng.normal(size=(300, 8))
    x = rng.poisson(0.2 * np.exp(s))
    return x, mlpws.estimate(s, x, **QUICK, particles=16)


def test_bits_a_spike_have_the_error_of_a_bootstrap(spiking):
    x, result = spiking
    local = result.local_values()
    spikes, draws = (
        x[local["trial"].unique()].mean(axis=1),
        np.random.default_rng(0).integers(60, size=(2000, 60)),
    )
    ratios = result.trial_rates[draws].mean(axis=1) / spikes[draws].mean(axis=1)
    assert result.bits_per_spike_stderr == pytest.approx(ratios.std(), rel=0.1)


def test_the_methods_paragraph_is_whole(spiking):
    _, result = spiking
    for part in (
        "lower bound",
        result.model_summary[1:],
        result.input_law,
        "60 recorded trials",
        "16 particles",
        "mlpws 0.",
    ):
        assert part in result.methods()


@pytest.mark.rendered
def test_plots_are_in_bits_keep_their_text_and_show_many_cells_as_a_raster(spiking, tmp_path):
    x, result = spiking
    figure = result.plot()
    assert figure.axes[0].lines[0].get_ydata()[-1] == pytest.approx(result.mi / np.log(2))
    figure.savefig(tmp_path / "curve.svg")
    assert "(bits)</text>" in (tmp_path / "curve.svg").read_text()
    (ticks,) = stretch_figure(result, x[:, :1], x).axes[1].collections
    assert isinstance(ticks, LineCollection)
    assert len(ticks.get_segments()) == np.count_nonzero(x)
