import mlpws
from tests.networks import simulated, switch


def test_a_network_that_tells_its_news_once_is_quoted_by_its_total():
    flips_once = switch("S", 1, 0) + "=> X; 2 + 18 * S\nX => ; X\nX = 2\n"
    data = simulated(flips_once, duration=16, burn_in=0, n_train=4, n_val=20, n_test=100)
    result = mlpws.estimate(data, estimator="pws", particles=64)
    assert "curved" in [each.code for each in result.findings]
    assert (result.is_curved, result.has_lasting_rate) == (True, False)
