import pytest
from hydra.errors import HydraException

from hydra_plugins.mlpws_grids import expanded, parsed

GRIDS = [parsed(["estimator=pws"]), parsed(["estimator=mlpws,doe", "n_train=range(1,3)"])]


@pytest.mark.parametrize(
    ("given", "jobs"),
    [
        ("", "pws; mlpws 1; mlpws 2; doe 1; doe 2"),
        ("estimator=doe", "doe 1; doe 2"),
        ("n_train=2", "pws 2; mlpws 2; doe 2"),
        ("n_train=9 estimator=pws,doe", "pws 9; doe 9"),
        ("estimator=mine n_train=1", "mine 1"),
        ("estimator=pws seed=4,5", "pws 4; pws 5"),
    ],
)
def test_given_values_select_jobs_or_replace_values(given, jobs):
    found = expanded(GRIDS, parsed(given.split()))
    assert "; ".join(" ".join(word.partition("=")[2] for word in job) for job in found) == jobs


def test_a_selection_of_nothing_is_an_error():
    with pytest.raises(HydraException, match="No job"):
        expanded([parsed(["a=1", "b=1"]), parsed(["a=2", "b=2"])], parsed(["a=1", "b=2"]))
