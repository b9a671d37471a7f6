"""What the names of a description stand for, at the start and later.

A name is looked up only when it is needed, so a part of a file that bears on nothing is no reason to refuse it.
"""

from collections.abc import Callable, Collection
from graphlib import CycleError, TopologicalSorter

from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.models.reactions.description import Description, listed
from mlpws.models.reactions.formulas import Formula, names_in, substituted


class Meanings:
    """The meanings of a description's names, of which the `driven` ones are set from outside."""

    def __init__(self, description: Description, driven: Collection[str] = ()) -> None:
        self._description = description
        self._driven = driven
        self._first_values: dict[str, Formula] = {}
        self._rules: dict[str, Formula] = {}
        self.unset: list[str] = []  # species that were taken to start at zero

    def at_start(self, formula: Formula) -> float:
        """Return the value of a formula at time zero."""
        value = self._expanded(formula, self._first_value, self._first_values)
        assert isinstance(value, float)
        return value

    def without_rules(self, formula: Formula) -> Formula:
        """Write out the rules in a formula, which then names only species, parameters and driven variables."""
        return self._expanded(formula, self._rule, self._rules)

    def _first_value(self, name: str) -> Formula:
        description = self._description
        if name in self._driven:
            return description.values[name] or 0.0
        if (formula := description.rules.get(name, description.values.get(name))) is not None:
            return formula
        if name in description.unsupported:
            raise MlpwsError(description.unsupported[name])
        if name in description.sizes:
            self.unset.append(name)
            return 0.0
        message = f"{description.source} uses {name}, but gives it no value"
        if name in description.values:
            message += f"; set it there, or in {Option('dataset.parameters')}"
        raise MlpwsError(f"{message}.")

    def _rule(self, name: str) -> Formula | None:
        if name in self._driven:
            return None
        if name in self._description.unsupported:
            raise MlpwsError(self._description.unsupported[name])
        return self._description.rules.get(name)

    def _expanded(
        self, formula: Formula, definition: Callable[[str], Formula | None], known: dict[str, Formula]
    ) -> Formula:
        """Replace names by their definitions until none that is left has one. `known` keeps each name's outcome."""
        definitions: dict[str, Formula] = {}
        reads: dict[str, list[str]] = {}
        waiting = sorted(names_in(formula))
        while waiting:
            name = waiting.pop()
            if name in known or name in definitions:
                continue
            if (defined := definition(name)) is None:
                known[name] = name
            else:
                definitions[name], reads[name] = defined, sorted(names_in(defined))
                waiting += reads[name]
        try:
            for name in TopologicalSorter(reads).static_order():
                if name in definitions:
                    known[name] = substituted(definitions[name], known.__getitem__)
        except CycleError as error:
            raise MlpwsError(
                f"The rules or initial values of {self._description.source} refer to each other in a circle: "
                f"{listed(error.args[1][1:])}."
            ) from None
        return substituted(formula, known.__getitem__)
