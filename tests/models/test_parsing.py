"""Formulas as users type them."""

import numpy as np
import pytest

import mlpws
from mlpws.models.reactions.formulas import values_of
from mlpws.models.reactions.parsing import parse_formula

FORMULAS = {
    "-x^2 + 2^-x - x**3 / 1e1": lambda x, y: -(x**2) + 2**-x - x**3 / 10,
    " exp(x) + log(lambda) + log10(lambda)\n+ sqrt(lambda)": lambda x, y: (
        np.exp(x) + np.log(y) + np.log10(y) + np.sqrt(y)
    ),
    "sin(x) + 2 * cos(x) + 3 * tanh(x) + abs(x)": lambda x, y: (
        np.sin(x) + 2 * np.cos(x) + 3 * np.tanh(x) + abs(x)
    ),
    "min(x, lambda, 1) + 10 * max(x, .5)": lambda x, y: min(x, y, 1) + 10 * max(x, 0.5),
    "piecewise(x, x >= 0, 7) + (x < lambda)": lambda x, y: (x if x >= 0 else 7) + (x < y),
    2: lambda x, y: 2,
}


def test_formulas_have_their_usual_values():
    states = [[-1.5, 0.3], [0.0, 2.0], [2.5, 1.2]]
    found = values_of([parse_formula(each, "It") for each in FORMULAS], ["x", "lambda"], states)
    np.testing.assert_allclose(found, [[each(*state) for each in FORMULAS.values()] for state in states])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2x", "cannot be read"),
        ("(x", "cannot be read"),
        ("", "cannot be read"),
        ("open('file')", "calls open"),
        ("x.real", "may hold only"),
        ("x[0] % 2", "may hold only"),
        ("exp(x, 2)", "wrong number of arguments"),
        ("min()", "wrong number of arguments"),
        ("x" + " - x" * 300, "200 levels"),
        ("x" + " - x" * 50_000, "200 levels"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_no_arithmetic_is_refused(text, message):
    with pytest.raises(mlpws.MlpwsError, match=f"^The drift.*{message}"):
        parse_formula(text, "The drift")
