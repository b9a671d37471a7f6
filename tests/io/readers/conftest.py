from contextlib import contextmanager

import numpy as np
import pytest

from mlpws.core.errors import MlpwsError


@pytest.fixture
def write(tmp_path):
    def write(content, name="data.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


@pytest.fixture
def refused():
    """Expect one sentence on one line, with a remedy, that holds every fragment."""

    @contextmanager
    def refused(*fragments):
        with pytest.raises(MlpwsError) as caught:
            yield
        message = str(caught.value)
        assert "\n" not in message
        assert "; " in message
        assert message.endswith(".")
        assert all(fragment in message for fragment in fragments), message

    return refused


@pytest.fixture
def assert_segments():
    def assert_segments(recording, s, x):
        """`s` and `x` hold one `[time]` or `[time, feature]` array for each segment."""
        for segment, *expected in zip(recording.segments, s, x, strict=True):
            for actual, values in zip((segment.s, segment.x), expected, strict=True):
                assert actual.dtype == np.float64
                np.testing.assert_allclose(actual, np.reshape(values, (len(values), -1)), rtol=1e-14)

    return assert_segments


@pytest.fixture
def noticed():
    """The numbers of each finding of a recording, by its code."""
    return lambda recording: {each.code: dict(each.numbers) for each in recording.findings}
