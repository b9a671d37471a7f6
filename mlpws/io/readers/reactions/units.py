"""The units of time and of amount that an SBML model declares."""

import math
from typing import Any

from scipy.constants import Avogadro

from mlpws.core.errors import MlpwsError
from mlpws.models.reactions.description import Unit, listed

_MOLECULES = {"item": 1.0, "mole": Avogadro, "avogadro": Avogadro}


def seconds_in_unit(libsbml: Any, model: Any, file: str) -> float:
    """Return the seconds in the model's unit of time."""
    factor, kind = _defined(libsbml, model, model.getTimeUnits() or "time")
    seconds = factor if kind == "second" else 1.0
    if not 0 < seconds < math.inf:
        raise MlpwsError(f"The unit of time in {file} is not a positive number of seconds.")
    return seconds


def unit_of_amount(libsbml: Any, model: Any) -> Unit | None:
    """Return the unit of the species that reactions change, or None if the model declares none.

    SBML converts nothing: a rate adds the same number to each of its species. So they have to share one unit.
    """
    reacting = {
        each.getSpecies()
        for reaction in model.getListOfReactions()
        for each in (*reaction.getListOfReactants(), *reaction.getListOfProducts())
    }
    default = model.getSubstanceUnits() or model.getExtentUnits() if model.getLevel() > 2 else "substance"
    species = [
        each
        for each in model.getListOfSpecies()
        if each.getId() in reacting and not each.getBoundaryCondition()
    ]
    names = {each.getSubstanceUnits() or default for each in species}
    units = {_unit(*_defined(libsbml, model, name)) for name in names if name}
    if len(units) > 1:
        return Unit(f"several units ({listed(sorted(each.name for each in units))})", None)
    unit = next(iter(units), None)
    # Pure numbers may well be counts, unless they are concentrations.
    if unit == _unit(1, "dimensionless") and all(each.getHasOnlySubstanceUnits() for each in species):
        return None
    return unit


def _unit(factor: float, kind: str) -> Unit:
    name = f"{kind}s" if factor == 1 else f"units of {factor:g} {kind}s"
    if kind not in _MOLECULES or not 0 < factor < math.inf:
        return Unit(f"the unit {kind}" if factor == 1 else f"units of {factor:g} {kind}", None)
    return Unit(name, float(f"{factor * _MOLECULES[kind]:.12g}"))


def _defined(libsbml: Any, model: Any, name: str) -> tuple[float, str]:
    """Return a unit as a factor and a kind, such as (1e-9, "mole") or (60, "second")."""
    if (definition := model.getUnitDefinition(name)) is None:
        return 1.0, "mole" if name == "substance" else name  # which is the default before level 3
    factor, kinds = 1.0, []
    for each in definition.getListOfUnits():
        kind, exponent = libsbml.UnitKind_toString(each.getKind()), each.getExponentAsDouble()
        try:
            factor *= math.pow(each.getMultiplier() * 10.0 ** each.getScale(), exponent)
        except (OverflowError, ValueError):
            factor = math.nan
        if kind != "dimensionless":
            kinds.append(kind if exponent == 1 else f"{kind}^{exponent:g}")
    return factor, " ".join(kinds) or "dimensionless"
