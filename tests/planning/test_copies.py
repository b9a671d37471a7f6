import numpy as np
import pytest
import scipy.signal

import mlpws
from mlpws.planning.copies import copy_delay

BITS = 2.0 * scipy.signal.max_len_seq(13)[0] - 1


def movie(delay):
    return np.column_stack([np.roll(BITS, -delay * pixel) for pixel in range(6)])


def test_only_exact_copies_have_a_delay():
    noise = np.sign(np.random.default_rng(0).normal(size=(4000, 6)))
    assert [copy_delay(each) for each in (movie(40), movie(-40), noise, BITS[:, None])] == [40, 40, 0, 0]


def test_an_m_sequence_movie_gives_what_random_pixels_would_and_says_so():
    s, rng = movie(48), np.random.default_rng(0)
    random = np.sign(rng.normal(size=s.shape))
    found, wanted = (
        mlpws.estimate(each[None], (each[:, :4].sum(axis=1) + rng.normal(0, 3, len(s)))[None, :, None])
        for each in (s, random)
    )
    error = np.hypot(found.rate_bits_stderr, wanted.rate_bits_stderr)
    assert found.rate_bits == pytest.approx(wanted.rate_bits, abs=3 * error)
    assert "stand_in" in {each.code for each in found.findings}
    assert wanted.trust == "yes"
