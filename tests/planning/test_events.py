"""Rare events are kept and found, while glitches among them still do no harm."""

import numpy as np
import pytest
import scipy.signal
import scipy.special

import mlpws
from mlpws.core.recording import Segment
from mlpws.io.readers import from_arrays
from mlpws.problems.series.planning.levels import rounded_to_levels
from mlpws.problems.series.planning.outliers import without_outliers
from mlpws.problems.series.planning.recordings import planned_dataset
from mlpws.settings.datasets import Arrays
from mlpws.settings.inputs import FittedInput

STEPS, COUNT = 15_000, 12
RNG = np.random.default_rng(0)
NOISE, OTHER = RNG.normal(size=(2, STEPS))
EVENTS = 1.0 * np.isin(np.arange(STEPS), RNG.choice(STEPS, COUNT, replace=False))
SPIKES = RNG.random(STEPS) < 0.02 + 0.7 * np.convolve(EVENTS, [0, 0, 0, 1, 1, 1, 1])[:STEPS]


def cleaned(s, x, known=None):
    known = np.ones(STEPS, bool) if known is None else known
    (segment,), findings = without_outliers([Segment(s[:, None], 1.0 * x[:, None])], lambda: [known])
    return segment.s[:, 0], segment.x[:, 0], findings


@pytest.mark.parametrize(
    ("s", "x"),
    [
        (NOISE + 60 * EVENTS, OTHER + 3 * np.roll(EVENTS, 2)),
        (NOISE - 60 * EVENTS, OTHER - 60 * np.roll(EVENTS, 40)),
        (NOISE + 60 * EVENTS, OTHER + 0.5 * np.convolve(EVENTS, np.ones(100))[:STEPS]),
        (NOISE + 60 * EVENTS, SPIKES),
        (NOISE + 60 * EVENTS, OTHER + 60 * np.convolve(EVENTS, [1, 0.05, 0.05])[:STEPS]),
        (EVENTS, OTHER + 60 * EVENTS),
        (NOISE, OTHER + 60 * np.roll(np.abs(NOISE) > 3.4, 5)),
    ],
    ids=["small", "negative and late", "long and faint", "spikes", "at once", "response only", "threshold"],
)
def test_events_that_go_with_the_other_signal_are_kept(s, x):
    *signals, findings = cleaned(s, x)
    np.testing.assert_array_equal(signals, [s, x])
    assert {(each.code, each.is_note) for each in findings} == {("outliers", True)}


@pytest.mark.parametrize("codes", [(-999, None), (None, -999), (-999, -999), (1e9, -1e5)])
@pytest.mark.parametrize("run", [1, 3])
def test_glitches_are_replaced_in_either_signal_or_in_both_at_once(codes, run):
    steps = np.flatnonzero(EVENTS)[: COUNT // run, None] + np.arange(run)
    signals = scipy.signal.lfilter([0.4], [1, -0.9], [NOISE, NOISE + OTHER])
    largest = np.abs(signals).max()
    for signal, code in zip(signals, codes, strict=True):
        signal[steps] = code or signal[steps]
    *found, findings = cleaned(*signals)
    assert np.abs(found).max() <= largest
    assert not any(each.is_note for each in findings)


@pytest.mark.parametrize("code", [-999, 9999])
def test_a_code_among_events_is_a_kind_of_its_own(code):
    s = NOISE + 60 * EVENTS
    s[[700, 9000]] = code
    found, _, _ = cleaned(s, OTHER + 5 * np.roll(EVENTS, 1))
    assert list(np.flatnonzero(found != s)) == [700, 9000]


def test_a_response_in_the_test_data_alone_is_no_evidence():
    known = np.arange(STEPS) < STEPS // 2
    found, _, _ = cleaned(NOISE + 60 * EVENTS, OTHER + 5 * np.roll(EVENTS, 1) * ~known, known)
    assert found.max() == NOISE.max()


def test_the_latency_of_rare_events_is_found():
    recording = from_arrays(NOISE + 60 * EVENTS, OTHER + 5 * np.roll(EVENTS, 35), None, None)
    five, four = (
        planned_dataset("arrays", recording, each, FittedInput(), ())
        for each in (Arrays(cross_fit=True), Arrays())
    )
    assert {split.timing.shift for split in five.folds} == {35}
    # Fewer events place it only to within a few steps, and a filter that starts a little early loses nothing.
    for timing in (split.timing for split in four.folds):
        assert 35 - 8 <= timing.shift <= 35 < timing.shift + timing.lags


@pytest.mark.parametrize(("gain", "levels"), [(0, 2), (0.3, STEPS)])
def test_the_scatter_beside_rare_events_stays_if_the_response_follows_it(gain, levels):
    segments = [Segment((NOISE + 60 * EVENTS)[:, None], (OTHER + 5 * EVENTS + gain * NOISE)[:, None])]
    (segment,), _ = rounded_to_levels(segments, lambda: [np.ones(STEPS, bool)])
    assert len(np.unique(segment.s)) == levels


def test_rare_events_convey_the_entropy_of_their_times():
    result = mlpws.estimate(NOISE + 60 * EVENTS, OTHER + 12 * np.roll(EVENTS, 20), model="glm")
    bits = scipy.special.entr([COUNT / STEPS, 1 - COUNT / STEPS]).sum() / np.log(2)
    assert result.rate_bits == pytest.approx(bits, abs=3 * result.rate_bits_stderr)
    assert result.rate_bits > 2 * result.rate_bits_stderr


@pytest.mark.parametrize("options", [{}, {"cross_fit": True}], ids=["four folds", "five folds"])
def test_rare_clicks_are_decoded(options):
    clicks = 1.0 * np.isin(np.arange(600), [53, 171, 290, 412, 529])
    s, x = NOISE[:600] - 40 * clicks, OTHER[:1800].reshape(600, 3) + 30 * np.roll(clicks, 1)[:, None]
    result = mlpws.decode(s, x, layout=["time", "feature"], model="glm", **options)
    # All that is left is the unit noise, which the response does not show, and a little of each click.
    assert np.count_nonzero(result.stimulus < -20) > 1
    assert result.squared_error == pytest.approx(1, abs=3 * result.squared_error_stderr)
    assert result.explained > 0.8
    if options:  # with four folds, another decoder wins
        assert "linear regression" in result.model
