"""What is a fixed function of time, and what only looks like one."""

import numpy as np
import pytest
import scipy.signal

from mlpws.core.recording import Origins, Recording, Segment
from mlpws.problems.series.planning.clock.covariates import with_clock
from mlpws.problems.series.planning.recurrence import StimulusTimes

STEPS = 6000
T = np.arange(STEPS)


def noise(seed, memory=0.6, shape=STEPS):
    return scipy.signal.lfilter(
        [(1 - memory**2) ** 0.5], [1, -memory], np.random.default_rng(seed).normal(size=shape)
    )


def clocked(s, x, origins=None, is_fitted=True, use="tell", inputs=None):
    segments = tuple(
        Segment(*(each.reshape(len(each), -1) for each in pair)) for pair in zip(s, x, strict=True)
    )
    recording = Recording(segments, None, origins=origins)
    return with_clock(recording, StimulusTimes.of(segments), is_fitted, use, inputs)


# With how many numbers each is fitted, roughly.
CLOCKS = {
    "hum": (np.sin(0.3137 * T + 1), 3),
    "half the sampling rate": ((-1.0) ** T, 3),
    "seasons": (2 * np.sin(T / 110), 3),
    "two slow cycles": (2 * np.sin(T / 450), 12),
    "bleaching": (6 * np.exp(-T / 2000), 6),
    "blocks": (4.0 * (T % 250 < 90), 40),
    "sawtooth": (6 * (T / 37.31 % 1), 12),
    "twelve sines": (np.sin(np.outer(T, np.geomspace(0.05, 2.9, 12))).sum(axis=1), 36),
}


@pytest.mark.parametrize("name", CLOCKS)
def test_a_clock_is_found_to_within_the_error_of_its_fit_and_left_in_the_signal(name):
    (clock, numbers), other = CLOCKS[name], noise(1)
    found = clocked([s := clock + noise(0)], [other])
    (segment,) = found.segments
    # Each number takes up to four times the noise's variance over the steps, since this noise is mostly slow.
    assert np.var(segment.s_clock[:, 0] - clock) < 3 * 4 * numbers / STEPS
    assert (found.inputs, np.array_equal(segment.s[:, 0], s), found.findings[0].code) == (
        (1, 0),
        True,
        "clock",
    )


RANDOM = {
    "white": lambda rng: rng.normal(size=STEPS),
    "slow": lambda rng: noise(rng, 0.99),
    "band-limited": lambda rng: scipy.signal.lfilter(*scipy.signal.butter(4, 0.05), rng.normal(size=STEPS)),
    "ringing": lambda rng: scipy.signal.lfilter([1], [1, -1.9, 0.99], rng.normal(size=STEPS)),
    "wandering rhythm": lambda rng: np.sin(rng.normal(0.3, 0.1, STEPS).cumsum()),
    "spikes": lambda rng: 1.0 * (rng.random(STEPS) < 0.003),
    "switching": lambda rng: np.cumsum(rng.random(STEPS) < 0.02) % 2.0,
}


@pytest.mark.parametrize("name", RANDOM)
def test_random_signals_have_none(name):
    rng = np.random.default_rng(0)
    assert [clocked([RANDOM[name](rng)], [RANDOM[name](rng)]).inputs for _ in range(4)] == [(0, 0)] * 4


def test_the_lines_of_a_periodic_noise_are_too_many_to_be_one():
    rng = np.random.default_rng(0)
    lines = np.fft.irfft(np.exp(2j * np.pi * rng.random(3001)) * (np.arange(3001) % 6 == 1))
    assert clocked([rng.normal(size=STEPS)], [lines]).inputs == (0, 0)


def test_seasons_keep_their_phase_across_gaps():
    firsts, (clock, _) = np.arange(0, STEPS, 150), CLOCKS["seasons"]
    s, x, wanted = (
        [each[first : first + 130] for first in firsts] for each in (clock + noise(0), noise(1), clock)
    )
    found = clocked(s, x, Origins(0 * firsts, firsts))
    assert np.var(np.hstack([each.s_clock[:, 0] for each in found.segments]) - np.hstack(wanted)) < 0.02


def test_a_wave_in_every_trial_is_one_but_the_response_to_frozen_noise_is_not():
    s, x = noise(0, shape=(2, 40, 100))
    assert clocked(s + np.sin(np.arange(100) / 3), x).inputs == (1, 1)
    assert clocked(s, x).inputs == (0, 0)
    looped = np.tile(noise(2, shape=500), 12)
    assert clocked([looped], [looped + noise(3)]).inputs == (0, 0)


def test_a_hum_that_many_columns_share_is_one_covariate():
    x = noise(0, shape=(20, STEPS)).T + CLOCKS["hum"][0][:, None]
    assert clocked([noise(1)], [x]).inputs == (0, 1)


@pytest.mark.parametrize(
    ("scatter", "is_fitted", "wanted"), [(0, True, True), (0.1, True, False), (0.1, False, True)]
)
def test_a_stimulus_can_be_nothing_but_its_clock(scatter, is_fitted, wanted):
    s = CLOCKS["hum"][0] + scatter * noise(0)
    assert clocked([s], [s + noise(1)], is_fitted=is_fitted).is_clockwork == wanted


def test_a_channel_that_exists_gets_the_inputs_that_it_has_and_the_law_the_rest():
    (segment,) = clocked([CLOCKS["hum"][0] + noise(0)], [noise(1)], inputs=(0, 1)).segments
    assert (segment.s_clock, segment.x_clock.any(), segment.unread.shape) == (None, False, (STEPS, 1))


@pytest.mark.parametrize("seed", range(3))
def test_a_clock_holds_none_of_the_random_numbers_that_a_user_draws(seed):
    drawn = np.random.default_rng(seed).normal(size=STEPS)
    (segment,) = clocked([CLOCKS["hum"][0] + noise(7)], [CLOCKS["hum"][0] + noise(8)]).segments
    for clock in (segment.s_clock[:, 0], segment.x_clock[:, 0]):
        rough = clock[2:] - 2 * np.cos(0.3137) * clock[1:-1] + clock[:-2]
        assert abs(np.corrcoef(rough, drawn[2:])[0, 1]) < 4 / STEPS**0.5
