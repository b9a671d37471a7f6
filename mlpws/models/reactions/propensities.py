"""Where a rate for many molecules and a propensity for few differ. All formulas here are of the counts."""

import math
from collections.abc import Collection, Mapping

from mlpws.models.reactions.formulas import Formula, folded, simplified, substituted
from mlpws.models.reactions.functions import joined

_PLENTY = [10.0**power for power in range(0, 19, 3)]  # counts of a product, at which to try a rate
_MOST_MEETING = 10  # molecules of one species that a law of mass action is taken to bring together


def with_distinct_molecules(rate: Formula, species: str, meeting: float) -> Formula | None:
    """Return mass action with x(x-1) for x², and so on for more, since no molecule reacts with itself.

    Returns None unless the rate is proportional to the count of the `species` to the power `meeting`.
    """
    if meeting not in range(2, _MOST_MEETING + 1) or _order(rate, species) != meeting:
        return None
    choices = [("-", species, float(taken)) for taken in range(1, int(meeting))]
    return joined("*", [_at(rate, species, 1), species, *choices])


def runs_without(rate: Formula, species: str, needed: int) -> bool:
    """Whether a rate may be other than zero with fewer than the `needed` molecules of a species."""
    if needed > _MOST_MEETING or any(_at(rate, species, count) != 0 for count in range(needed)):
        return True
    # A share such as A / (A + B) vanishes with A, unless B is gone too.
    return substituted(rate, lambda _: 0.0) != 0


def stopped_without(rate: Formula, species: str, needed: int) -> Formula:
    """Return a rate that is zero with fewer than the `needed` molecules of a species."""
    return "if", (species if needed == 1 else ("<", needed - 1.0, species)), rate


def stopped_at_total(rate: Formula, rest: Formula, steps: Mapping[str, float]) -> Formula:
    """Return a rate that is zero where its `steps` would take more than the `rest` of a total, such as `total - X`."""
    after = substituted(rest, lambda name: ("+", name, steps[name]) if name in steps else name)
    leeway = "*", 1e-6, ("-", after, rest)  # a millionth of a step, for the rounding of a total that is whole
    return "if", ("<", leeway, after), rate


def with_opposite(rate: Formula, opposite: Formula) -> Formula:
    """Return a rate where it is positive, plus the size of the `opposite` one where that is negative."""
    own = simplified("max", rate, 0.0) if may_be_negative(rate) else rate
    if not may_be_negative(opposite):
        return own
    return simplified("+", own, simplified("max", simplified("-", 0.0, opposite), 0.0))


def may_be_negative(rate: Formula) -> bool:
    """Whether a rate holds anything that can make it negative, while none of its variables is."""

    def of_node(operation: str, *operands: bool) -> bool:
        if operation in ("<", "exp", "sqrt", "abs"):
            return False
        if operation == "if":
            return operands[1]
        if operation == "^":
            return operands[0]
        if operation == "max":
            return all(operands)
        return operation in ("-", "ln", "sin", "cos") or any(operands)

    return folded([rate], lambda leaf: isinstance(leaf, float) and leaf < 0, of_node)[0]


def is_net_rate(rate: Formula, reactants: Collection[str], products: Collection[str]) -> bool:
    """Whether a rate turns negative once the reactants are gone and the products abound."""

    def value(plenty: float) -> Formula:
        counts = dict.fromkeys(reactants, 0.0) | dict.fromkeys(products, plenty)
        return substituted(rate, lambda name: counts.get(name, 1.0))

    return any(isinstance(each, float) and each < 0 for each in map(value, _PLENTY))


def _at(rate: Formula, species: str, count: int) -> Formula:
    return substituted(rate, lambda name: float(count) if name == species else name)


def _order(rate: Formula, species: str) -> float:
    """Return the power of a species' count to which a rate is proportional, or NaN if there is none."""

    def of_leaf(leaf: Formula) -> tuple[float, float]:
        """Return the order of a part, and its value if it is a number."""
        return float(leaf == species), leaf if isinstance(leaf, float) else math.nan

    def of_node(operation: str, *operands: tuple[float, float]) -> tuple[float, float]:
        (left, _), (right, number) = operands[0], operands[-1]
        if left == right == 0 or (operation in ("+", "-") and left == right):
            return left, math.nan
        orders = {"*": left + right, "/": left - right, "^": left * number}
        return orders.get(operation, math.nan), math.nan

    return folded([rate], of_leaf, of_node)[0][0]
