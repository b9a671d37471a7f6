"""What a channel's view does to a stimulus."""

import numpy as np
import pytest
import torch

from mlpws.models.channels.view import View


@pytest.mark.parametrize("features", [5, 31, 256])
@pytest.mark.parametrize("directions", [1, 3, 9])
def test_a_projection_keeps_equal_frames_exactly_equal(features, directions):
    rng = np.random.default_rng(0)
    frames, shown = rng.normal(size=(20, features)), rng.integers(20, size=(7, 301))
    view = View(projection=rng.normal(size=(features, directions)))
    image = view.stimulus(frames[shown])
    np.testing.assert_array_equal(image, view.stimulus(frames[None])[0, shown])
    np.testing.assert_allclose(image, view.tensor_stimulus(torch.from_numpy(frames[shown])), atol=1e-12)
