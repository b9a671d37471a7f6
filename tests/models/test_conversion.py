"""From a published model to a network of molecules: its rates, its noise, its stimulus and its response."""

import numpy as np
import pytest
import scipy.integrate
import scipy.stats

import mlpws
from mlpws.io.readers.reactions import read_network
from mlpws.models.reactions.conversion import network_from
from tests.networks import TELEGRAPH, saved, simulated

RECEPTOR = """
bind: $L + R -> C; kon * L * R - koff * C
make: => X; gain * C
X => ; X
total := R + C; bound := C / total; squared := C^2; with_ligand := C + L
L = 0.5; R = 10; C = 0; X = 0; kon = 2; koff = 3; gain = 4; idle = 1
L is "EGF"; X is "ERK-PP"; R is "receptor"; C is "receptor"
"""


def network(text, **keys):
    return network_from(read_network(saved(text)), {}, **keys)


def rates(found, **state):
    """The propensities in one state."""
    return found.propensities_at([[state[name] for name in found.species]])[0].tolist()


def at_end(text, names, time, trials, **keys):
    """The `[trial, name]` counts after some time, beside a stimulus that has no effect."""
    sizes = {"duration": time, "dt": time, "burn_in": 0, "n_test": trials - 4}
    return simulated(TELEGRAPH + text, response=list(names), **sizes, **keys).x[:, -1]


@pytest.mark.parametrize(
    ("reactions", "expected"),
    [
        ("A -> B; k * A - q * B", [14, 15]),
        ("A => B; k * A - q * B", [14, 15]),
        ("A -> B; -(q * B) + k * A", [14, 15]),
        ("A -> B; -1 * (q * B - k * A)", [14, 15]),
        ("A -> B; k * A * (1 - B / (A * q))", [14, 10 / 3]),
        ("A -> B; (1 - 1 / k) * (k * A - q * B) / (1 + A + B)", [7 / 13, 7.5 / 13]),
        ("A -> B; k * (A - B) + q * (A - 2 * B)", [35, 40]),
        ("A -> B; net\nnet := forward - q * B; forward := k * A", [14, 15]),
        ("-> B; k * (9 - B) - q * B\nB => ; B", [8, 15, 5]),
        ("-> B; k * (9 - B)", [18, 10]),
        ("$A -> B; k * (A - B)\nB => ; B", [14, 10, 5]),
        ("2 A -> B; k * A^2 - q * B", [2 * 7 * 6, 15]),
        ("A -> 3 B; k * A - q * B^3", [14, 3 * 5 * 4 * 3]),
        # These run one way.
        ("A -> B; k * A * (9 - B)", [56]),
        ("-> B; k * (9 - B)\nB => ; B", [8, 5]),
        ("-> B; k * B * (1 - B / 10)\nB => ; B", [5, 5]),
        ("A -> B; piecewise(A - B, A > B, 0)", [2]),
        ("2 A -> B; k * A * (A - 1) / 2", [42]),
        ("2 A + B => 3 A; k * A * A * B", [2 * 7 * 6 * 5]),
        ("A => B; k * A^2", [98]),
        ("2 A => B; A^2 / (1 + A^2)", [0.98]),
    ],
)
def test_the_propensities_of_a_rate_law(reactions, expected):
    found = network(reactions + "\nk = 2; q = 3; A = 7; B = 5")
    assert rates(found, A=7, B=5) == pytest.approx(expected)


def test_a_split_reaction_has_the_noise_of_its_two_directions():
    text = "A -> B; 2 * A * (1 - B / (A * 3))\nA = 0.2; B = 0.2"
    made, law = at_end(text, "B", 4, 2000, molecules_per_unit=100)[:, 0], scipy.stats.binom(40, 3 / 4)
    assert abs(made.mean() - law.mean()) < 4 * scipy.stats.sem(made)
    assert abs(made.var() - law.var()) < 4 * scipy.stats.sem((made - made.mean()) ** 2)


def test_many_molecules_follow_the_rate_equations():
    text = """
    compartment cell = 2, nucleus = 0.5
    species A in cell, D in cell, N in nucleus, M in cell
    2 A -> D; cell * (3 * A^2 - D)
    D -> N; 0.7 * (D - N / 2)
    -> M; cell * N * (1 - M) / (0.3 + 1 - M)
    M => ; cell * 0.2 * M / (0.1 + M)
    A = 1.3; D = 0; N = 0.1; M = 0.2
    """

    def slopes(_, state):
        a, d, n, m = state
        pairing, moving = 3 * a**2 - d, 0.7 * (d - n / 2)
        return -2 * pairing, pairing - moving / 2, moving / 0.5, n * (1 - m) / (1.3 - m) - 0.2 * m / (0.1 + m)

    exact = scipy.integrate.solve_ivp(slopes, (0, 2), [1.3, 0, 0.1, 0.2], rtol=1e-9).y[:, -1]
    ends = at_end(text, "ADNM", 2, 20, molecules_per_unit=5000) / 5000 / [2, 2, 0.5, 2]
    assert (np.abs(ends.mean(axis=0) - exact) < 4 * scipy.stats.sem(ends)).all()


def test_a_reaction_stops_when_its_reactant_has_run_out():
    assert (at_end("2 A => B; 50\nA = 7; B = 0", "AB", 5, 10) == [1, 3]).all()
    assert (at_end("A + B => ; 50 * A / (A + B)\nA = 3; B = 3", "AB", 5, 10) == 0).all()


def test_a_total_that_is_no_whole_number_is_not_overshot():
    """One molecule more would turn both brackets negative, and the rate positive for good."""
    text = "=> M; (1 - M) / (0.001 + 1 - M)\nM => ; 1e-9 * M\nM = 0"
    assert (at_end(text, "M", 50, 10, molecules_per_unit=10.5) == 10).all()


def test_a_rate_equation_runs_backwards_while_it_is_negative():
    found = network("A => B; A * (1 - C)\n=> C; 1\nA = 1; B = 1; C = 0", molecules_per_unit=10)
    assert (rates(found, A=10, B=10, C=5)[:2], rates(found, A=10, B=10, C=30)[:2]) == ([5, 0], [0, 20])


def test_a_reactant_that_is_never_there_is_a_source():
    assert rates(network("Nothing => X; 3\nNothing = 0; X = 0"), X=0) == [3]


def test_each_step_is_shown_and_those_that_may_change_the_meaning_are_warnings():
    text = "flip: A -> B; A - B\npair: 2 B => ; B^2\nleak: B => ; 1\nA = 1.004; B = 1"
    findings = network(text, molecules_per_unit=100).findings
    assert all(each.is_note for each in findings)
    for word in ("100 molecules", "100.4", "flip", "pair", "leak"):
        assert sum(word in each.cause for each in findings) == 1
    for word, more in [
        ("Rare", "Rare => ; Rare\nRare = 0.001"),
        ("Food", "Food => A; 1\nFood = 1"),
        ("grow", "grow: => A; A * (1 - A)"),
    ]:
        (warning,) = (
            each for each in network(f"{text}\n{more}", molecules_per_unit=100).findings if not each.is_note
        )
        assert word in warning.cause


def test_a_boundary_species_keeps_its_amount_in_a_compartment_that_grows():
    found = network("compartment c; c := 1 + Y\nspecies $E in c; E = 12\nY = 0\n=> Y; E")
    assert rates(found, Y=2) == [4]


def test_a_driven_variable_is_a_last_column_in_the_units_of_the_file():
    found = network(RECEPTOR, stimulus=["EGF"], response=["ERK-PP"], is_driven=True, molecules_per_unit=10)
    assert (found.species, found.driven) == (("R", "C", "ERK-PP", "EGF"), ("EGF",))
    assert (found.initial.tolist(), found.changing(["EGF"]).any()) == ([100, 0, 0, 0.5], False)
    assert rates(found, R=60, C=40, EGF=0.25, **{"ERK-PP": 7}) == pytest.approx([30, 120, 160, 7])


def test_an_input_takes_the_place_of_a_rule_of_the_time():
    text = "=> X; 3 * L\nL := 2 * pulse; pulse := piecewise(1, time < 5, 0)\nX = 0"
    assert rates(network(text, stimulus=["L"], response=["X"], is_driven=True), X=0, L=2) == [6]


def test_observables_follow_their_species():
    names = ["bound", "99 + 2 * C - X", "C", "X"]
    bound, difference, complexes, made = at_end(RECEPTOR, names, 1, 50).T
    assert complexes.any()
    np.testing.assert_array_equal([bound, difference], [complexes, 99 + 2 * complexes - made])


def test_a_sum_tells_as_much_as_the_one_species_that_it_is_like():
    """Whether X has turned into Y changes nothing about their total."""
    sizes = {"duration": 4, "n_test": 100}
    plain = simulated(TELEGRAPH + "=> X; 2 + 18 * S\nX => ; X\nX = 11", **sizes)
    text = TELEGRAPH + "=> X; 2 + 18 * S\nX -> Y; X - Y\nX => ; X\nY => ; Y\nX = 11; Y = 0"
    one, both = (
        mlpws.estimate(each, estimator="pws", particles=128)
        for each in (plain, simulated(text, response="X + Y", **sizes))
    )
    assert both.mi > 10 * both.mi_stderr
    assert abs(one.mi - both.mi) < 4 * np.hypot(one.mi_stderr, both.mi_stderr)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"stimulus": ["L"], "is_driven": False}, "needs a law"),
        ({"stimulus": ["C"]}, "would drive nothing"),
        ({"stimulus": ["idle"]}, "no rate that depends on idle"),
        ({"stimulus": ["TNF"]}, r"no species or parameter TNF.* L \(EGF\)"),
        ({"response": ["receptor"]}, "R, C all have the name receptor"),
        ({"response": ["X", "ERK-PP"]}, "X is named twice"),
        ({"response": ["X + Q"]}, "no species Q"),
        ({"response": ["total"]}, "no reaction that changes total"),
        ({"response": ["squared"]}, "no weighted sum .* C"),
        ({"response": ["with_ligand"]}, "infinite"),
    ],
)
def test_a_signal_that_cannot_serve_is_refused_by_name(keys, message):
    with pytest.raises(mlpws.MlpwsError, match=message):
        network(RECEPTOR, **{"stimulus": ["L"], "response": ["X"], "is_driven": True} | keys)
