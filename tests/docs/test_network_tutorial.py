"""The tutorial on many signals runs as it is written, and finds the links that it says."""

from tests.docs.test_tutorials import empty_folder, run_notebook  # noqa: F401  (a fixture)


def test_the_lake():
    names = run_notebook("network")
    assert set(names["found"].to_networkx().edges(data="delay_steps")) == {
        ("rain", "nutrients", 2),
        ("nutrients", "algae", 4),
        ("temperature", "algae", 1),
        ("fleas", "algae", 1),
        ("algae", "fleas", 12),
        ("wind", "oxygen", 1),
    }
    assert ("rain", "algae", 6) in set(names["fewer"].to_networkx().edges(data="delay_steps"))
