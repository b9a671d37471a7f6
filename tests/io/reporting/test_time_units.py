"""Words and plots count time in the data's own unit, while the fields stay in seconds."""

import numpy as np
import pandas as pd
import pytest

import mlpws
from mlpws.core.time_units import shown_unit
from mlpws.io.reporting.data_plots import course_figure, spectrum_figure

DAY = 86_400
S, NOISE, OTHER = np.random.default_rng(0).normal(size=(3, 1200))
X = np.roll(S, 1) + NOISE
QUICK = {"model": {"name": "glm", "stimulus_lags": 2, "history_lags": 1}, "cross_fit": False}
WHITE = QUICK | {"input_model": "white"}


@pytest.mark.parametrize(
    ("dt", "name"),
    [
        (None, "step"),
        (1e-4, "s"),
        (9, "s"),
        (30, "min"),
        (900, "min"),
        (3600, "h"),
        (DAY, "day"),
        (365 * DAY, "year"),
    ],
)
def test_the_unit_is_the_longest_of_which_a_step_is_half(dt, name):
    assert shown_unit(dt).name == name


def test_times_that_stated_no_unit_are_not_converted(tmp_path):
    times = np.cumsum(np.random.default_rng(1).uniform(100, 700, 300))
    pd.DataFrame({"t": times, "s": S[:300], "x": X[:300]}).to_csv(tmp_path / "uneven.csv", index=False)
    recording = mlpws.read(tmp_path / "uneven.csv", stimulus="s", response="x", time="t", dt=400)
    options = WHITE | {"particles": 8}
    result, decoded = mlpws.estimate(recording, **options), mlpws.decode(recording, **options)
    assert (result.is_unit_assumed, result.shown_unit.name) == (True, "s")
    assert "min" not in labels(decoded.plot())


def drawn(figure):
    """All the numbers of a figure's lines and bars."""
    lines = [np.ravel(line.get_xydata()) for axes in figure.axes for line in axes.lines]
    bars = [[bar.get_height() for bar in axes.patches] for axes in figure.axes]
    return np.concatenate([*lines, *bars])


def labels(figure):
    return " ".join(axes.get_xlabel() + axes.get_ylabel() for axes in figure.axes)


CALLS = {
    "estimate": lambda dt: mlpws.estimate(S, X, dt, **WHITE),
    "compare": lambda dt: mlpws.compare((S, X), (S, X + OTHER), dt=dt, **WHITE),
    "learning_curve": lambda dt: mlpws.learning_curve(S, X, dt, shares=[0.5], **WHITE),
    "cell_rates": lambda dt: mlpws.cell_rates(S[None], np.dstack([X, S + OTHER]), dt, **WHITE),
    "pairwise": lambda dt: mlpws.pairwise({"s": S, "x": X}, dt, **QUICK),
    "decode": lambda dt: mlpws.decode(S, X, dt, **WHITE),
}


@pytest.mark.parametrize("name", CALLS)
def test_steps_of_a_day_read_as_steps_of_a_second_do_with_days_for_seconds(name):
    daily, quick = CALLS[name](DAY), CALLS[name](1)
    assert str(daily).replace("bit/day", "bit/s").replace(" days)", " s)").replace(" day)", " s)") == str(
        quick
    )
    figure = daily.plot()
    assert "day" in labels(figure)
    np.testing.assert_allclose(drawn(figure), drawn(quick.plot()), atol=1e-9)


def test_the_fields_stay_in_seconds_and_a_stored_result_shows_days_again(tmp_path):
    daily, quick = CALLS["estimate"](DAY), CALLS["estimate"](1)
    assert (daily.rate_bits * DAY, daily.time_unit) == (pytest.approx(quick.rate_bits), "s")
    daily.save(tmp_path / "river")
    assert "bit/day" in dict(mlpws.load_result(tmp_path / "river").rows())["Quote"]
    assert "bit/day" in daily.methods()
    for plot in (
        lambda result: result.plot_local(),
        lambda result: spectrum_figure(result, result.checks.spectrum),
    ):
        np.testing.assert_allclose(drawn(plot(daily)), drawn(plot(quick)), atol=1e-9)


def test_the_rate_through_the_recording_is_drawn_in_that_unit():
    s, noise = np.random.default_rng(0).normal(size=(2, 3000))
    result = mlpws.estimate(s, np.roll(s, 1) + noise, 60, model=QUICK["model"], input_model="white")
    quarters = course_figure(result, result.checks.course).axes[0].lines[1].get_ydata()
    assert np.mean(quarters) == pytest.approx(0.5, abs=4 * 60 * result.rate_bits_stderr)
