"""Formulas as trees, and their translation for the register machine. No formula is ever run as text.

A part that occurs several times is one object, so a formula of few parts can stand for an enormous tree. Hashing,
comparing or printing it would walk that whole tree. `folded` visits each part once, and all else here builds on it.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from mlpws import kernels
from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError

# A number, a name, or one of the `OPERATIONS` followed by its operands.
Formula = float | str | tuple[Any, ...]
Value = TypeVar("Value")

# Published models stay far below both. Much deeper formulas exhaust the stack of libsbml, and of pickle.
MOST_LEVELS = 200
MOST_OPERATIONS = 20_000


def folded(
    formulas: Sequence[Formula], leaf: Callable[[Any], Value], node: Callable[..., Value]
) -> list[Value]:
    """Work out a value for each formula, from the bottom up.

    `leaf` gives that of a number or a name. `node` is called with an operation and the values of its operands.
    """
    values: dict[int, Value] = {}
    waiting = list(reversed(formulas))
    while waiting:
        part = waiting[-1]
        if id(part) in values:
            waiting.pop()
        elif not isinstance(part, tuple):
            values[id(part)] = leaf(part if isinstance(part, str) else float(part))
        elif unknown := [each for each in part[:0:-1] if id(each) not in values]:
            waiting += unknown
        else:
            values[id(part)] = node(part[0], *(values[id(each)] for each in part[1:]))
    return [values[id(each)] for each in formulas]


def substituted(formula: Formula, meaning: Callable[[str], Formula]) -> Formula:
    """Replace each name in a formula by its `meaning`, and work out all that then depends on no name."""
    return folded([formula], lambda leaf: meaning(leaf) if isinstance(leaf, str) else leaf, simplified)[0]


def simplified(operation: str, *operands: Formula) -> Formula:
    """Return the formula that applies an operation to its operands, or a simpler one of the same value."""
    left, right = operands[0], operands[-1]
    if isinstance(left, float) and isinstance(right, float):
        return float(kernels.formulas.applied(kernels.formulas.OPERATIONS.index(operation), left, right))
    # A parameter of zero cuts a link, and the network's structure should show that.
    if (operation in ("*", "/", "if") and left == 0) or (operation in ("*", "if") and right == 0):
        return 0.0
    if (operation in ("*", "/", "^") and right == 1) or (operation in ("+", "-") and right == 0):
        return left
    if (operation in ("*", "if") and left == 1) or (operation == "+" and left == 0):
        return right
    if operation == "^" and right in (2, 3, 4):  # Hill's usual exponents, several times quicker as products
        return "*", left, simplified("^", left, right - 1)
    return operation, *operands


def names_in(formula: Formula) -> set[str]:
    leaves: set[Formula] = set()
    folded([formula], leaves.add, lambda *_: None)
    return {each for each in leaves if isinstance(each, str)}


def check_size(formula: Formula, place: str) -> None:
    """Refuse a formula that is too deep or too long. The message opens with its `place`."""
    operations = 0

    def level(_: str, *below: int) -> int:
        nonlocal operations
        operations += 1
        if operations > MOST_OPERATIONS:
            raise MlpwsError(f"{place} has more than {MOST_OPERATIONS:,} operations once it is written out.")
        return 1 + max(below)

    if folded([formula], lambda _: 0, level)[0] > MOST_LEVELS:
        raise MlpwsError(f"{place} is nested more than {MOST_LEVELS} levels deep once it is written out.")


def program_for(
    formulas: Sequence[Formula], variables: Sequence[str], changes: Floats | None = None
) -> "kernels.formulas.Program":
    """Translate formulas that name only these `variables` for the register machine. A repeated part is computed once.

    `changes` are those of a network's reactions, `[formula, variable]`.
    """
    rows: dict[Formula, int] = {name: row for row, name in enumerate(variables)}
    code = []

    def row_of_leaf(leaf: Formula) -> int:
        return rows[leaf] if isinstance(leaf, str) else rows.setdefault(leaf, len(rows))

    def row_of_node(operation: str, *operands: int) -> int:
        step = operation, *operands
        if step not in rows:
            code.append((kernels.formulas.OPERATIONS.index(operation), len(rows), operands[0], operands[-1]))
            rows[step] = len(rows)
        return rows[step]

    results = np.array(folded(formulas, row_of_leaf, row_of_node), np.uint64)
    constants = np.array([each if isinstance(each, float) else 0.0 for each in rows])
    changes = np.zeros((0, len(variables))) if changes is None else np.array(changes, float, order="C")
    return kernels.formulas.Program(np.array(code, np.uint64).reshape(-1, 4), constants, results, changes)


def values_of(formulas: Sequence[Formula], variables: Sequence[str], states: Floats) -> Floats:
    """Return the `[state, formula]` values of formulas at `[state, variable]` states."""
    program = program_for(formulas, variables)
    return kernels.formulas.loaded(program, np.array(states, float, order="C"))[program.propensities].T
