"""Formulas as trees, and their translation for the register machine. No formula is ever run as text."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mlpws import kernels
from mlpws.core.arrays import Floats

# A number, a name, or one of the `OPERATIONS` followed by its operands.
Formula = float | str | tuple[Any, ...]


def substituted(formula: Formula, meaning: Callable[[str], Formula]) -> Formula:
    """Replace each name in a formula by its `meaning`, and work out all that then depends on no name."""
    if isinstance(formula, str):
        return meaning(formula)
    if not isinstance(formula, tuple):
        return float(formula)
    operation, *operands = formula
    parts = [substituted(each, meaning) for each in operands]
    left, right = parts[0], parts[-1]
    if isinstance(left, float) and isinstance(right, float):
        return float(kernels.formulas.applied(kernels.formulas.OPERATIONS.index(operation), left, right))
    # A parameter of zero cuts a link, and the network's structure should show that.
    if (operation in ("*", "/", "if") and left == 0) or (operation == "*" and right == 0):
        return 0.0
    if operation in ("*", "/", "^") and right == 1:
        return left
    if operation == "*" and left == 1:
        return right
    if operation == "^" and right in (2, 3, 4):  # Hill's usual exponents, several times quicker as products
        return "*", left, substituted(("^", left, right - 1), lambda name: name)
    return operation, *parts


def names_in(formula: Formula) -> set[str]:
    if isinstance(formula, tuple):
        return set().union(*map(names_in, formula[1:]))
    return {formula} if isinstance(formula, str) else set()


def program_for(
    formulas: Sequence[Formula], species: Sequence[str], changes: Floats
) -> "kernels.formulas.Program":
    """Translate formulas that name only these `species` for the register machine. A repeated part is computed once."""
    rows: dict[Formula, int] = {name: row for row, name in enumerate(species)}
    code = []

    def row_of(formula: Formula) -> int:
        if formula not in rows:
            if isinstance(formula, tuple):
                left, right = row_of(formula[1]), row_of(formula[-1])
                code.append((kernels.formulas.OPERATIONS.index(formula[0]), len(rows), left, right))
            rows[formula] = len(rows)
        return rows[formula]

    results = np.array([row_of(each) for each in formulas], np.uint64)
    constants = np.array([each if isinstance(each, float) else 0.0 for each in rows])
    return kernels.formulas.Program(
        np.array(code, np.uint64).reshape(-1, 4), constants, results, np.array(changes, float, order="C")
    )


def values_of(formulas: Sequence[Formula], species: Sequence[str], counts: Floats) -> Floats:
    """Return the `[state, formula]` values of formulas at `[state, species]` counts."""
    program = program_for(formulas, species, np.zeros((0, len(species))))
    return kernels.formulas.loaded(program, np.array(counts, float, order="C"))[program.propensities].T
