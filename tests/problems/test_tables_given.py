"""A stimulus of a few whole time courses, whose chances depend on the plate."""

import numpy as np
import pytest
import scipy.stats

import mlpws


def test_what_the_plate_tells_of_the_time_course_is_not_credited_to_the_response():
    rng = np.random.default_rng(0)
    plate = np.arange(200) % 2
    paths, is_usual = rng.normal(size=(2, 6)), rng.random(200) < 0.85
    s = paths[np.where(is_usual, plate, 1 - plate)]
    x = 4 * s + rng.normal(size=s.shape)
    result = mlpws.estimate(s, x, given=plate, model="glm", layout=["trial", "time"])
    # The response names the path, so all that counts is how much of a surprise these very paths are on their plates.
    surprise = -scipy.stats.bernoulli(0.85).logpmf(is_usual).mean()
    assert result.mi == pytest.approx(surprise, abs=2 * result.mi_stderr)
