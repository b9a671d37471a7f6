import numpy as np
import scipy.stats

from mlpws.kernels.splitmix import uniform_numbers
from mlpws.smc.streams import Streams


def test_the_published_sequence():
    expected = np.array([0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F], np.uint64)
    np.testing.assert_array_equal(uniform_numbers(np.zeros(1, np.uint64), 3)[0], (expected >> 11) * 2.0**-53)


def test_streams_are_uniform_and_unrelated():
    numbers, other_key = (Streams([key, 5], range(1000)).uniform(1000) for key in (0, 1))
    assert scipy.stats.kstest(numbers.ravel(), "uniform").pvalue > 0.001
    assert len(np.unique([numbers, other_key])) == 2 * numbers.size
    for neighbours in (np.roll(numbers, 1, axis=0), np.roll(numbers, 1, axis=1), other_key):
        assert abs(np.corrcoef(numbers.ravel(), neighbours.ravel())[0, 1]) < 4 / 1000
