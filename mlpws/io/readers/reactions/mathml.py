"""Translating libsbml's tree of a formula into ours, which has only a few operations."""

import math
from collections.abc import Mapping
from typing import Any

from mlpws.core.errors import MlpwsError
from mlpws.models.reactions.formulas import Formula, check_size, substituted
from mlpws.models.reactions.functions import FUNCTIONS

# By libsbml's names for the types of node.
_CONSTANTS = {
    "CONSTANT_TRUE": 1.0,
    "CONSTANT_FALSE": 0.0,
    "CONSTANT_PI": math.pi,
    "CONSTANT_E": math.e,
    "NAME_AVOGADRO": 6.02214179e23,  # as SBML fixes it
}
_REFUSED = {"NAME_TIME": "the time", "FUNCTION_DELAY": "a delay", "FUNCTION_RATE_OF": "a rate of change"}
_FAMILIES = "", "FUNCTION_", "RELATIONAL_", "LOGICAL_"  # with which those of the `FUNCTIONS` begin


class UnsupportedError(MlpwsError):
    """A formula is valid SBML, but uses what cannot be simulated. That matters only if it is needed."""


class Translator:
    """Translates the formulas of one model."""

    def __init__(self, libsbml: Any, model: Any, file: str) -> None:
        self._libsbml = libsbml
        self._model = model
        self._file = file
        self._constants = {getattr(libsbml, f"AST_{name}"): value for name, value in _CONSTANTS.items()}
        self._refused = {getattr(libsbml, f"AST_{name}"): what for name, what in _REFUSED.items()}
        self._built_in = {
            getattr(libsbml, kind): function
            for name, function in FUNCTIONS.items()
            for family in _FAMILIES
            if hasattr(libsbml, kind := f"AST_{family}{name.upper()}")
        }
        self._definitions: dict[
            str, tuple[list[str], Formula]
        ] = {}  # the arguments and the body of a function

    def formula(self, node: Any, place: str, local: Mapping[str, Formula]) -> Formula:
        """Return a node as our formula, with the model's functions written out.

        `place` says in errors where it stands, and `local` what some names mean there.
        """
        if node is None:
            raise UnsupportedError(f"In {self._file}, {place} has no formula.")
        formula = self._translated(node, place, local)
        check_size(formula, f"In {self._file}, {place}")
        return formula

    def _translated(self, node: Any, place: str, local: Mapping[str, Formula]) -> Formula:
        kind = node.getType()
        if node.isNumber():
            return float(node.getValue())
        if kind in self._constants:
            return self._constants[kind]
        if kind == self._libsbml.AST_NAME:
            return local.get(node.getName(), node.getName())
        is_call = kind == self._libsbml.AST_FUNCTION and self._model.getFunctionDefinition(node.getName())
        if not is_call and kind not in self._built_in:
            what = self._refused.get(kind, f"the function {node.getName()}")
            raise UnsupportedError(f"In {self._file}, {place} uses {what}, which is not supported.")
        parts = [self._translated(each, place, local) for each in self._operands(node)]
        try:
            if not is_call:
                return self._built_in[kind](*parts)
            names, body = self._definition(node.getName(), place)
            arguments = dict(zip(names, parts, strict=True))
        except MlpwsError:
            raise
        except (TypeError, ValueError):
            name = node.getName() or node.getOperatorName()
            raise MlpwsError(
                f"In {self._file}, {place} gives {name} the wrong number of arguments."
            ) from None
        call = substituted(body, lambda name: arguments.get(name, name))
        check_size(call, f"In {self._file}, {place}")
        return call

    def _operands(self, node: Any) -> list[Any]:
        """Return a node's operands. libsbml nests a long sum or product pair by pair, which is undone here."""
        kind = node.getType()
        is_chain = kind in (self._libsbml.AST_PLUS, self._libsbml.AST_TIMES)
        operands, waiting = [], [node]
        while waiting:
            each = waiting.pop()
            if each is node or (is_chain and each.getType() == kind):
                waiting += [each.getChild(k) for k in reversed(range(each.getNumChildren()))]
            else:
                operands.append(each)
        return operands

    def _definition(self, name: str, place: str) -> tuple[list[str], Formula]:
        if name not in self._definitions:
            function = self._model.getFunctionDefinition(name)
            names = [function.getArgument(k).getName() for k in range(function.getNumArguments())]
            self._definitions[name] = names, self.formula(function.getBody(), place, {})
        return self._definitions[name]
