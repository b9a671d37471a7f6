"""Translating libsbml's tree of a formula into ours, which has only a few operations.

Ours is a number, a name, or a tuple of an operation and its arguments. `("if", a, b)` is b, or 0 where a is 0.
"""

import math
from collections.abc import Callable, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any

from mlpws.core.errors import MlpwsError
from mlpws.models.reactions.formulas import Formula


def _truth(a: Formula) -> Formula:
    return "if", a, 1.0


def _not(a: Formula) -> Formula:
    return "-", 1.0, _truth(a)


def _choice(condition: Formula, then: Formula, otherwise: Formula) -> Formula:
    return "+", ("if", condition, then), ("if", _not(condition), otherwise)


def _piecewise(*parts: Formula) -> Formula:
    """Choose among pairs of a value and its condition. A last value is for when none applies, or else NaN is."""
    if not parts:
        return math.nan
    if len(parts) == 1:
        return parts[0]
    value, condition, *others = parts
    return _choice(condition, value, _piecewise(*others))


def _folded(operation: str, empty: float) -> Callable[..., Formula]:
    """Return a function that joins any number of formulas by an operation, and gives `empty` for none."""
    return lambda *parts: reduce(lambda a, b: (operation, a, b), parts) if parts else empty


def _chained(holds: Callable[[Formula, Formula], Formula]) -> Callable[..., Formula]:
    """Return a function that says whether a relation holds between all neighbours, as in `a < b < c`."""
    return lambda *parts: _folded("*", 1.0)(*(holds(a, b) for a, b in pairwise(parts)))


def _negative(a: Formula) -> Formula:
    return "-", 0.0, a


def _ceiling(a: Formula) -> Formula:
    return _negative(("floor", _negative(a)))


def _quotient(a: Formula, b: Formula) -> Formula:
    ratio: Formula = "/", a, b
    return _choice(("<", ratio, 0.0), _ceiling(ratio), ("floor", ratio))


def _cos(a: Formula) -> Formula:
    return "sin", ("+", a, math.pi / 2)


# By libsbml's names for the types of node.
_MEANINGS: dict[str, Callable[..., Formula]] = {
    "PLUS": _folded("+", 0.0),
    "TIMES": _folded("*", 1.0),
    "MINUS": lambda a, b=None: _negative(a) if b is None else ("-", a, b),
    "DIVIDE": lambda a, b: ("/", a, b),
    "POWER": lambda a, b: ("^", a, b),
    "FUNCTION_POWER": lambda a, b: ("^", a, b),
    "FUNCTION_ROOT": lambda degree, a: ("^", a, ("/", 1.0, degree)),
    "FUNCTION_EXP": lambda a: ("exp", a),
    "FUNCTION_LN": lambda a: ("ln", a),
    "FUNCTION_LOG": lambda base, a: ("/", ("ln", a), ("ln", base)),
    "FUNCTION_ABS": lambda a: _choice(("<", a, 0.0), _negative(a), a),
    "FUNCTION_FLOOR": lambda a: ("floor", a),
    "FUNCTION_CEILING": _ceiling,
    "FUNCTION_FACTORIAL": lambda a: ("factorial", a),
    "FUNCTION_MIN": lambda *parts: reduce(lambda a, b: _choice(("<", a, b), a, b), parts),
    "FUNCTION_MAX": lambda *parts: reduce(lambda a, b: _choice(("<", a, b), b, a), parts),
    "FUNCTION_QUOTIENT": _quotient,
    "FUNCTION_REM": lambda a, b: ("-", a, ("*", b, _quotient(a, b))),
    "FUNCTION_SIN": lambda a: ("sin", a),
    "FUNCTION_COS": _cos,
    "FUNCTION_TAN": lambda a: ("/", ("sin", a), _cos(a)),
    "FUNCTION_ARCTAN": lambda a: ("arctan", a),
    "FUNCTION_SINH": lambda a: ("/", ("-", ("exp", a), ("exp", _negative(a))), 2.0),
    "FUNCTION_COSH": lambda a: ("/", ("+", ("exp", a), ("exp", _negative(a))), 2.0),
    "FUNCTION_TANH": lambda a: ("tanh", a),
    "FUNCTION_PIECEWISE": _piecewise,
    "RELATIONAL_LT": _chained(lambda a, b: ("<", a, b)),
    "RELATIONAL_GT": _chained(lambda a, b: ("<", b, a)),
    "RELATIONAL_LEQ": _chained(lambda a, b: _not(("<", b, a))),
    "RELATIONAL_GEQ": _chained(lambda a, b: _not(("<", a, b))),
    "RELATIONAL_EQ": _chained(lambda a, b: _not(("-", a, b))),
    "RELATIONAL_NEQ": lambda a, b: _truth(("-", a, b)),
    "LOGICAL_NOT": _not,
    "LOGICAL_AND": lambda *parts: _folded("*", 1.0)(*map(_truth, parts)),
    "LOGICAL_OR": lambda *parts: _truth(_folded("+", 0.0)(*map(_truth, parts))),
    "LOGICAL_XOR": lambda *parts: reduce(lambda a, b: _truth(("-", a, _truth(b))), (0.0, *parts)),
    "LOGICAL_IMPLIES": lambda a, b: _choice(a, _truth(b), 1.0),
    "CONSTANT_TRUE": lambda: 1.0,
    "CONSTANT_FALSE": lambda: 0.0,
    "CONSTANT_PI": lambda: math.pi,
    "CONSTANT_E": lambda: math.e,
    "NAME_AVOGADRO": lambda: 6.02214179e23,  # as SBML fixes it
}
_REFUSED = {"NAME_TIME": "the time", "FUNCTION_DELAY": "a delay", "FUNCTION_RATE_OF": "a rate of change"}


class Translator:
    """Translates the formulas of one model."""

    def __init__(self, libsbml: Any, model: Any, file: str) -> None:
        self._model = model
        self._file = file
        self._call = libsbml.AST_FUNCTION
        self._name = libsbml.AST_NAME
        self._types = {getattr(libsbml, f"AST_{name}"): name for name in (*_MEANINGS, *_REFUSED)}

    def formula(self, node: Any, place: str, local: Mapping[str, Formula]) -> Formula:
        """Return a node as our formula, with the model's functions written out.

        `place` says in errors where it stands, and `local` what some names mean there.
        """
        if node is None:
            raise MlpwsError(f"In {self._file}, {place} has no formula.")
        if node.isNumber():
            return float(node.getValue())
        if node.getType() == self._name:
            return local.get(node.getName(), node.getName())
        kind = self._types.get(node.getType(), "")
        function = self._model.getFunctionDefinition(node.getName()) if node.getType() == self._call else None
        if function is None and kind not in _MEANINGS:
            what = _REFUSED.get(kind, f"the function {node.getName()}")
            raise MlpwsError(f"In {self._file}, {place} uses {what}, which is not supported.")
        parts = [self.formula(node.getChild(k), place, local) for k in range(node.getNumChildren())]
        try:
            if function is None:
                return _MEANINGS[kind](*parts)
            names = [function.getArgument(k).getName() for k in range(function.getNumArguments())]
            arguments = dict(zip(names, parts, strict=True))
        except (TypeError, ValueError):
            name = node.getName() or node.getOperatorName()
            raise MlpwsError(
                f"In {self._file}, {place} gives {name} the wrong number of arguments."
            ) from None
        return self.formula(function.getBody(), place, arguments)
