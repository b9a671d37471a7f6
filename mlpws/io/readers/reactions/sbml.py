"""An SBML model as a `Description`. Whatever would change its dynamics and is not understood is refused by name."""

import math
import re
from collections.abc import Collection, Iterator
from typing import Any
from xml.etree.ElementTree import ParseError

from defusedxml import DefusedXmlException, ElementTree

from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.io.readers.formats.extras import library
from mlpws.io.readers.reactions.mathml import Translator
from mlpws.models.reactions.description import Description, Reaction
from mlpws.models.reactions.formulas import Formula

EXTRA = "sbml"  # of this package, which brings libsbml and Antimony


def read_sbml(text: str, file: str) -> Description:
    libsbml = library("libsbml", EXTRA, file, "a reaction network")
    # It is decoded already, whatever it declares. libsbml would add a line, and so miscount them.
    text = '<?xml version="1.0" encoding="UTF-8"?>' + re.sub(r"^<\?xml\s[^>]*\?>", "", text)
    _check_self_contained(text, file)
    document = libsbml.readSBMLFromString(text)
    for error in map(document.getError, range(document.getNumErrors())):
        if error.isError() or error.isFatal():
            problem = error.getMessage().strip().splitlines()[-1].strip().rstrip(".")
            raise MlpwsError(f"{file} is not valid SBML, in line {error.getLine()}: {problem}.")
    if (model := document.getModel()) is None or not model.getNumReactions():
        raise MlpwsError(f"{file} holds no reactions.")
    if feature := next(_unsupported(model), None):
        raise MlpwsError(
            f"{file} has {feature}, which is not supported: all change has to come from reactions."
        )
    try:
        return _described(model, Translator(libsbml, model, file), file)
    except RecursionError:
        raise MlpwsError(
            f"A function in {file} calls itself, or a formula there is nested too deeply."
        ) from None


def _check_self_contained(text: str, file: str) -> None:
    """Refuse entities and composed models before libsbml sees them, since both can name other files."""
    try:
        root = ElementTree.fromstring(text.encode(), forbid_dtd=True)
    except DefusedXmlException:
        raise MlpwsError(f"{file} has a DOCTYPE, whose entities could name other files; remove it.") from None
    except ParseError as error:
        raise MlpwsError(f"{file} is not valid XML: {error}.") from None
    if root.tag.rpartition("}")[2] != "sbml":
        raise MlpwsError(f"{file} is XML, but not SBML.")
    if any(each.tag.endswith(("}externalModelDefinition", "}submodel")) for each in root.iter()):
        raise MlpwsError(
            f"{file} is composed of other models (the SBML package comp), and no other file is ever opened; "
            "flatten it first."
        )
    for name, value in root.attrib.items():
        if name.endswith("}required") and value.strip() in ("true", "1") and "/comp/" not in name:
            package = name[1:].partition("}")[0].split("/")[-2:][0]
            raise MlpwsError(f"{file} needs the SBML package {package}, which is not supported.")


def _unsupported(model: Any) -> Iterator[str]:
    """Yield the features of a model that change it by other means than reactions."""
    for event in model.getListOfEvents():
        yield f"an event ({event.getId()})" if event.getId() else "an event"
    for rule in model.getListOfRules():
        if not rule.isAssignment():
            yield f"a rate rule for {rule.getVariable()}" if rule.isRate() else "an algebraic rule"
    if model.getNumConstraints():
        yield "a constraint"
    if any(each.isSetConversionFactor() for each in (model, *model.getListOfSpecies())):
        yield "a conversion factor"
    yield from (f"a fast reaction ({each.getId()})" for each in model.getListOfReactions() if each.getFast())


def _described(model: Any, translator: Translator, file: str) -> Description:
    values: dict[str, Formula | None] = {}  # of each name at the start, or None if the file gives none
    sizes: dict[str, Formula] = {}  # of each species: its amount is its value times this
    rules: dict[str, Formula] = {}  # of the names whose value follows from others at all times

    def declare(name: str, value: Formula | None) -> str:
        if name in values or name in rules:
            raise MlpwsError(f"{file} declares {name} twice.")
        values[name] = value
        return name

    for each in model.getListOfParameters():
        declare(each.getId(), each.getValue() if each.isSetValue() else None)
    for each in model.getListOfCompartments():
        declare(each.getId(), each.getSize() if each.isSetSize() else None)
    for each in model.getListOfSpecies():
        place = model.getCompartment(each.getCompartment())
        is_counted = each.getHasOnlySubstanceUnits() or (
            place is not None and place.getSpatialDimensionsAsDouble() == 0
        )
        sizes[each.getId()] = size = 1.0 if is_counted else each.getCompartment()
        amount: Formula | None = each.getInitialAmount() if each.isSetInitialAmount() else None
        if each.isSetInitialConcentration():
            amount = "*", each.getInitialConcentration(), each.getCompartment()
        declare(each.getId(), None if amount is None else ("/", amount, size))

    seconds = _seconds(model, file)
    reactions = []
    for number, reaction in enumerate(model.getListOfReactions(), 1):
        name = reaction.getId() or f"reaction_{number}"
        kinetics = reaction.getKineticLaw()
        local = {
            each.getId(): declare(f"{name}.{each.getId()}", each.getValue() if each.isSetValue() else None)
            for each in (() if kinetics is None else kinetics.getListOfParameters())
        }
        changes: dict[str, Formula] = {}
        for sign, side in (("-", reaction.getListOfReactants()), ("+", reaction.getListOfProducts())):
            for each in side:
                _require_plain(each, model, sizes, f"The reaction {name} in {file}")
                count = each.getStoichiometry()
                if each.isSetId():
                    count = declare(each.getId(), count)
                changes[each.getSpecies()] = sign, changes.get(each.getSpecies(), 0.0), count
        # In a formula, the name of a reaction stands for its rate.
        rate = None if kinetics is None else kinetics.getMath()
        rules[declare(name, None)] = translator.formula(rate, f"the reaction {name}", local)
        reactions.append(Reaction(name, changes, ("/", name, seconds), reaction.getReversible()))
    for each in model.getListOfInitialAssignments():
        values[each.getSymbol()] = translator.formula(
            each.getMath(), f"the initial value of {each.getSymbol()}", {}
        )
    for each in model.getListOfRules():
        rules[each.getVariable()] = translator.formula(
            each.getMath(), f"the rule for {each.getVariable()}", {}
        )
    boundary = [
        each.getId() for each in model.getListOfSpecies() if each.getBoundaryCondition() or each.getConstant()
    ]
    return Description(
        file, reactions, values, sizes, rules, frozenset(boundary), list(_unit_findings(model, seconds, file))
    )


def _require_plain(reference: Any, model: Any, species: Collection[str], reaction: str) -> None:
    """Refuse a reactant or product unless it is one of the `species`, with a fixed stoichiometry."""
    if reference.getSpecies() not in species:
        raise MlpwsError(f"{reaction} names {reference.getSpecies()}, which is no species there.")
    if reference.isSetStoichiometryMath() or (reference.isSetId() and model.getRule(reference.getId())):
        raise MlpwsError(f"{reaction} has a variable stoichiometry, which is not supported.")


def _definition(model: Any, name: str) -> list[Any]:
    """Return the units whose product the model defines under this name, or none."""
    definition = model.getUnitDefinition(name)
    return [] if definition is None else list(definition.getListOfUnits())


def _seconds(model: Any, file: str) -> float:
    """Return the seconds in the model's unit of time."""
    units = _definition(model, model.getTimeUnits() or "time")
    seconds = math.prod(each.getMultiplier() * 10.0 ** each.getScale() for each in units if each.isSecond())
    if not 0 < seconds < math.inf:
        raise MlpwsError(f"The unit of time in {file} is not a positive number of seconds.")
    return float(seconds)


def _unit_findings(model: Any, seconds: float, file: str) -> Iterator[Finding]:
    if seconds != 1:
        cause = f"{file} counts time in units of {seconds:g} s, but the duration, dt and the result are in seconds"
        yield Finding("network_assumption", cause, numbers={"seconds": seconds}, is_note=True)
    names = {
        each.getSubstanceUnits() or model.getSubstanceUnits() or "substance"
        for each in model.getListOfSpecies()
    }
    if "mole" in names or any(unit.isMole() for name in names for unit in _definition(model, name)):
        cause = (
            f"{file} gives amounts in moles, but they were taken as counts of molecules, which sets the noise"
        )
        yield Finding("network_assumption", cause, "rescale the model to molecules")
