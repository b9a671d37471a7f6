"""Formulas as users type them. Python's parser makes the tree, of which only arithmetic is taken and nothing is run."""

import ast
import re
from collections.abc import Callable, Sequence

from mlpws.core.errors import MlpwsError
from mlpws.models.reactions.formulas import MOST_LEVELS, Formula, check_size
from mlpws.models.reactions.functions import FUNCTIONS

_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
_OPERATORS: dict[type, str] = {
    ast.Add: "plus",
    ast.UAdd: "plus",
    ast.Sub: "minus",
    ast.USub: "minus",
    ast.Mult: "times",
    ast.Div: "divide",
    ast.Pow: "power",
    ast.Lt: "lt",
    ast.Gt: "gt",
    ast.LtE: "leq",
    ast.GtE: "geq",
    ast.Eq: "eq",
    ast.NotEq: "neq",
}
_CALLS: dict[str, Callable[..., Formula]] = {
    **FUNCTIONS,
    "log": FUNCTIONS["ln"],
    "log2": lambda a: FUNCTIONS["log"](2.0, a),
    "log10": lambda a: FUNCTIONS["log"](10.0, a),
    "sqrt": lambda a: ("sqrt", a),
    "pow": FUNCTIONS["power"],
    "ceil": FUNCTIONS["ceiling"],
    "atan": FUNCTIONS["arctan"],
}


class _Unreadable(Exception):
    """A fault in a formula, in words that follow the formula in a sentence."""


def parse_formula(text: str | float, place: str) -> Formula:
    """Read a formula such as `k * s^2 / (1 + s^2)`. Errors open with its `place`, such as "The drift of x"."""
    if not isinstance(text, str):
        return float(text)
    names: list[str] = []

    def numbered(name: re.Match[str]) -> str:
        names.append(name[0])
        return f"_{len(names) - 1}"

    # Names are hidden from Python, which would take `lambda` for a keyword, and respell some Greek letters.
    source = _NAME.sub(numbered, " ".join(text.split())).replace("^", "**").replace("\N{MINUS SIGN}", "-")
    try:
        formula = _translated(ast.parse(source, mode="eval").body, names)
    except _Unreadable as error:
        problem = str(error)
    except (RecursionError, MemoryError):
        problem = f"is nested more than {MOST_LEVELS} levels deep"
    except (SyntaxError, ValueError, OverflowError):
        problem = "cannot be read; check its brackets, and write each product with *"
    else:
        check_size(formula, place)
        return formula
    shown = text if len(text) <= 80 else f"{text[:77]}..."
    raise MlpwsError(f"{place}, {shown!r}, {problem}.")


def _translated(node: ast.expr, names: Sequence[str]) -> Formula:
    """Return one node of Python's tree as a formula. Its name `_3` stands for `names[3]`."""
    match node:
        case ast.Constant(value=int(number) | float(number)):
            return float(number)
        case ast.Name(id=placeholder):
            return names[int(placeholder[1:])]
        case ast.UnaryOp(op=operator, operand=operand):
            function, operands = _OPERATORS.get(type(operator)), [operand]
        case (
            ast.BinOp(left=left, op=operator, right=right)
            | ast.Compare(left=left, ops=[operator], comparators=[right])
        ):
            function, operands = _OPERATORS.get(type(operator)), [left, right]
        case ast.Call(func=ast.Name(id=placeholder), args=operands, keywords=[]):
            function = names[int(placeholder[1:])]
        case _:
            function = None
    if function is None:
        raise _Unreadable("may hold only numbers, names, + - * / ^, single comparisons and functions")
    if function not in _CALLS:
        raise _Unreadable(f"calls {function}, which is no known function, such as exp, log, sqrt or tanh")
    parts = [_translated(each, names) for each in operands]
    try:
        return _CALLS[function](*parts)
    except (TypeError, ValueError):
        raise _Unreadable(f"gives {function} the wrong number of arguments") from None
