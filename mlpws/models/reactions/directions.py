"""Splitting a net rate into the rates of its two directions, where its form shows them.

The noise of a reaction comes from how often it runs each way, which the net rate alone does not tell. A difference in
a rate law is taken for forward less backward if the first part stops when the reactants are gone, and the second when
the products are. So `kf * A - kr * B` and `k * A * (1 - B / (A * K))` are split, but `k * A * (total - B)` is not.
Only the form counts, so that no value of a parameter changes the outcome.
"""

import operator
from collections import Counter
from collections.abc import Collection, Iterator
from functools import reduce
from typing import NamedTuple

from mlpws.models.reactions.formulas import (
    MOST_OPERATIONS,
    Formula,
    folded,
    names_in,
    simplified,
    substituted,
)
from mlpws.models.reactions.functions import joined

# A product, as the power of each of its factors. Its sign is the factor -1, and equal factors cancel.
Product = Counter[Formula]


class Sides(NamedTuple):
    """What is known of a reaction, beside its rate."""

    reactants: Collection[str]  # that it uses up
    products: Collection[str]  # that it makes
    has_way_back: bool  # since another reaction uses up one of its products
    species: Collection[str]  # of the whole network


def directions(rate: Formula, sides: Sides) -> tuple[Formula, Formula] | None:
    """Return the forward and the backward rate of which this is the difference, or None if it shows none."""
    forward, backward = _split(_outer_factors(rate), Counter(), sides)
    return (_total(forward), _total(backward)) if backward else None


def rests_of_totals(rate: Formula, sides: Sides) -> Iterator[Formula]:
    """Yield the factors of a rate that are a total less the reaction's own products, such as `total - X`."""
    for factor, power in _outer_factors(rate).items():
        if power > 0 and _is_sum(factor):
            taken = [each for each in _terms(factor) if _is_negative(each)]
            if _are_molecules(taken, sides) and any(
                name in each for each in taken for name in sides.products
            ):
                yield factor


def _split(term: Product, common: Product, sides: Sides) -> tuple[list[Product], list[Product]]:
    """Return the forward and the backward terms of `term` times `common`, by the outermost difference in `term`."""
    whole = _times(term, common)
    for factor, power in term.items():
        if power != 1 or not _is_sum(factor):
            continue
        others, parts = _over(whole, Counter([factor])), list(_terms(factor))
        added = [each for each in parts if not _is_negative(_times(each, others))]
        taken = [each for each in parts if _is_negative(_times(each, others))]
        if not taken:  # a sum, as of the net rates of two enzymes
            pairs = [_split(each, others, sides) for each in added]
            forward, backward = ([each for pair in pairs for each in pair[way]] for way in (0, 1))
            if backward:
                return forward, backward
        elif added and not _is_room_left(added, taken, sides):
            forward, backward = ([_times(each, others) for each in some] for some in (added, taken))
            if _are_directions(_total(forward), _total(backward), sides):
                return forward, backward
    return [whole], []


def _are_directions(forward: Formula, backward: Formula, sides: Sides) -> bool:
    """Whether each rate needs the species that it would use up, and the backward one does without the reactants."""
    if sides.reactants and (not _stops(forward, sides.reactants) or _stops(backward, sides.reactants)):
        return False
    return not sides.products or _stops(backward, sides.products)


def _is_room_left(added: list[Product], taken: list[Product], sides: Sides) -> bool:
    """Whether a difference such as `total - X` or `1 - X / K` limits a reaction that lists no reactant.

    That is how a switch or a growth is often written, with a second reaction for the way back.
    """
    if sides.reactants or not sides.has_way_back:
        return False
    if added == [Counter({1.0: 1})]:
        return True
    shared = reduce(operator.and_, [*added, *taken])
    return _are_molecules([_over(each, shared) for each in taken], sides)


def _are_molecules(terms: list[Product], sides: Sides) -> bool:
    """Whether these terms are whole multiples of species, with no rate constant."""
    return all(
        factor.is_integer() if isinstance(factor, float) else factor in sides.species and power == 1
        for term in terms
        for factor, power in term.items()
    )


def _stops(rate: Formula, gone: Collection[str]) -> bool:
    """Whether a rate is zero without these species, when all other names have values with no simple ratio."""
    values = {name: (2 + place) ** 0.1 for place, name in enumerate(sorted(names_in(rate)))}
    return substituted(rate, lambda name: 0.0 if name in gone else values[name]) == 0


def _is_sum(formula: Formula) -> bool:
    return isinstance(formula, tuple) and formula[0] in ("+", "-")


def _outer_factors(rate: Formula) -> Product:
    """Return the factors of a rate, or none if it is too long for them to be compared as trees."""
    size = folded([rate], lambda _: 0, lambda _, *sizes: 1 + sum(sizes))[0]
    return _factors(rate) if size <= MOST_OPERATIONS else Counter()


def _factors(formula: Formula) -> Product:
    match formula:
        case ("*", left, right):
            return _times(_factors(left), _factors(right))
        case ("/", left, right):
            return _over(_factors(left), _factors(right))
        case ("-", 0.0, right):
            return _times(Counter({-1.0: 1}), _factors(right))
        case float(number) if number < 0:
            return _times(Counter({-1.0: 1}), _factors(-number))
    return Counter({formula: 1})


def _terms(formula: Formula) -> Iterator[Product]:
    """Yield the products whose sum a formula is."""
    match formula:
        case ("+", left, right):
            yield from _terms(left)
            yield from _terms(right)
        case ("-", left, right) if left != 0:
            yield from _terms(left)
            yield _times(Counter({-1.0: 1}), _factors(right))
        case _:
            yield _factors(formula)


def _times(first: Product, second: Product) -> Product:
    powers = {each: first[each] + second[each] for each in (*first, *second)}
    return Counter({each: power for each, power in powers.items() if power})


def _over(first: Product, second: Product) -> Product:
    return _times(first, Counter({each: -power for each, power in second.items()}))


def _is_negative(product: Product) -> bool:
    return product[-1.0] % 2 == 1


def _total(terms: list[Product]) -> Formula:
    """Return the sum of these products without their signs."""

    def part(term: Product, sign: int) -> Formula:
        powers = [
            simplified("^", each, float(sign * power))
            for each, power in term.items()
            if sign * power > 0 and each != -1
        ]
        return joined("*", powers or [1.0])

    return joined("+", [("/", part(term, 1), part(term, -1)) for term in terms])
