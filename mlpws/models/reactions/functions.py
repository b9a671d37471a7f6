"""The functions that a formula may call, each written in the few operations of the register machine.

A condition is 1 where it holds, and 0 where it does not. `("if", a, b)` is b, or 0 where a is 0.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import pairwise

from mlpws.models.reactions.formulas import Formula


def joined(operation: str, parts: Sequence[Formula]) -> Formula:
    """Join one or more formulas by an operation whose grouping does not matter, in a tree of the least depth."""
    if len(parts) <= 1:
        (only,) = parts
        return only
    half = (len(parts) + 1) // 2
    return operation, joined(operation, parts[:half]), joined(operation, parts[half:])


def _sum(*parts: Formula) -> Formula:
    return joined("+", parts or [0.0])


def _product(*parts: Formula) -> Formula:
    return joined("*", parts or [1.0])


def _truth(a: Formula) -> Formula:
    return "if", a, 1.0


def _not(a: Formula) -> Formula:
    return "<", _truth(a), 1.0


def _choice(condition: Formula, then: Formula, otherwise: Formula) -> Formula:
    return "+", ("if", condition, then), ("if", _not(condition), otherwise)


def _piecewise(*parts: Formula) -> Formula:
    """Choose among pairs of a value and its condition. A last value is for when none applies, or else NaN is."""
    chosen = parts[-1] if len(parts) % 2 else math.nan
    for value, condition in reversed(list(zip(parts[::2], parts[1::2], strict=False))):
        chosen = _choice(condition, value, chosen)
    return chosen


def _chained(holds: Callable[[Formula, Formula], Formula]) -> Callable[..., Formula]:
    """Return a function that says whether a relation holds between all neighbours, as in `a < b < c`."""
    return lambda *parts: _product(*(holds(a, b) for a, b in pairwise(parts)))


def _negative(a: Formula) -> Formula:
    return "-", 0.0, a


def _ceiling(a: Formula) -> Formula:
    return _negative(("floor", _negative(a)))


def _quotient(a: Formula, b: Formula) -> Formula:
    ratio: Formula = "/", a, b
    return _choice(("<", ratio, 0.0), _ceiling(ratio), ("floor", ratio))


CONSTANTS = {"pi": math.pi}

# By their names in MathML. Too many or too few arguments raise TypeError or ValueError.
FUNCTIONS: dict[str, Callable[..., Formula]] = {
    "plus": _sum,
    "times": _product,
    "minus": lambda a, b=None: _negative(a) if b is None else ("-", a, b),
    "divide": lambda a, b: ("/", a, b),
    "power": lambda a, b: ("^", a, b),
    "root": lambda degree, a: ("sqrt", a) if degree == 2 else ("^", a, ("/", 1.0, degree)),
    "exp": lambda a: ("exp", a),
    "ln": lambda a: ("ln", a),
    "log": lambda base, a: ("/", ("ln", a), ("ln", base)),
    "abs": lambda a: ("abs", a),
    "floor": lambda a: ("floor", a),
    "ceiling": _ceiling,
    "factorial": lambda a: ("factorial", a),
    "min": lambda *parts: joined("min", parts),
    "max": lambda *parts: joined("max", parts),
    "quotient": _quotient,
    "rem": lambda a, b: ("-", a, ("*", b, _quotient(a, b))),
    "sin": lambda a: ("sin", a),
    "cos": lambda a: ("cos", a),
    "tan": lambda a: ("/", ("sin", a), ("cos", a)),
    "arctan": lambda a: ("arctan", a),
    "sinh": lambda a: ("/", ("-", ("exp", a), ("exp", _negative(a))), 2.0),
    "cosh": lambda a: ("/", ("+", ("exp", a), ("exp", _negative(a))), 2.0),
    "tanh": lambda a: ("tanh", a),
    "piecewise": _piecewise,
    "lt": _chained(lambda a, b: ("<", a, b)),
    "gt": _chained(lambda a, b: ("<", b, a)),
    "leq": _chained(lambda a, b: _not(("<", b, a))),
    "geq": _chained(lambda a, b: _not(("<", a, b))),
    "eq": _chained(lambda a, b: _not(("-", a, b))),
    "neq": lambda a, b: _truth(("-", a, b)),
    "not": _not,
    "and": lambda *parts: _product(*map(_truth, parts)),
    "or": lambda *parts: _truth(_sum(*map(_truth, parts))),
    "xor": lambda *parts: reduce(lambda a, b: _truth(("-", a, _truth(b))), (0.0, *parts)),
    "implies": lambda a, b: _choice(a, _truth(b), 1.0),
}
