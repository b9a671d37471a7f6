"""From a file's amounts to whole numbers of molecules. That number sets the noise, so it is never guessed."""

from collections.abc import Iterator, Mapping

import numpy as np

from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.models.reactions.description import Description, listed
from mlpws.models.reactions.formulas import names_in
from mlpws.models.reactions.functions import joined
from mlpws.models.reactions.meanings import Meanings
from mlpws.models.reactions.network import Network

_KEY = "dataset.molecules_per_unit"
# About all the proteins of a large cell. Units that give one species more describe a flask, or are a tool's default.
_MOST_MOLECULES = 1e10
# Fractions of molecules, and no species with more than this, are the sign of a model in arbitrary units.
_FEWEST_MOLECULES = 10
_SUGGESTED = 200  # molecules of the most abundant species, which are quick to simulate
_COARSE = 0.1  # the share by which rounding may change an amount without a warning


def molecules_in_unit(description: Description, chosen: float | None) -> float:
    """Return the molecules in a unit of amount: as `chosen`, or as the file says, or else 1."""
    return chosen or (description.unit and description.unit.molecules) or 1.0


def unit_findings(
    description: Description,
    meanings: Meanings,
    network: Network,
    amounts: Mapping[str, float],
    chosen: float | None,
) -> Iterator[Finding]:
    """Tell how the initial `amounts` became the `network`'s molecules, or refuse a file that leaves that open.

    `chosen` is the user's number of molecules in a unit, if there is one.
    """
    source, unit = description.source, description.unit
    scale = molecules_in_unit(description, chosen)
    sizes = [description.sizes[name] for name in amounts]
    volumes = {each: meanings.at_start(each) for each in sizes if isinstance(each, str)}
    if chosen is None:
        rates = np.nan_to_num(network.propensities_at(network.initial[None]), posinf=0)
        _require_known_unit(description, amounts, rates.max(initial=0) / scale, volumes)
    if scale != 1 and amounts:
        origin = "as was asked" if chosen else f"by the units of {source}"
        most = max(amounts, key=amounts.__getitem__)
        cause = (
            f"One unit of amount is {scale:.6g} molecules, {origin}, "
            f"and the most at the start are {amounts[most] * scale:.0f} of {most}"
        )
        yield Finding("network_assumption", cause, numbers={"molecules_per_unit": scale}, is_note=True)
    if chosen is None and unit is None and volumes:
        cause = f"{source} has concentrations but no unit of amount, so each unit was taken as one molecule"
        yield Finding("network_assumption", cause, f"that sets the noise, so give {Option(_KEY)}")
    yield from _volume_findings(description, volumes)


def _volume_findings(description: Description, volumes: Mapping[str, float]) -> Iterator[Finding]:
    """Warn of rates that ignore the volumes. Some tools export them in counts, and yet declare concentrations."""
    formulas = [*(each.rate for each in description.reactions), *description.rules.values()]
    odd = {name: size for name, size in volumes.items() if size != 1}
    if odd and names_in(joined("+", formulas)).isdisjoint(volumes):
        cause = (
            f"The rates in {description.source} read concentrations{_in_compartments(odd)}, but none is multiplied "
            "by a volume, which would make it an amount a second"
        )
        remedy = f"if they were meant in amounts, set the compartment to 1 in {Option('dataset.parameters')}"
        yield Finding("network_assumption", cause, remedy)


def _require_known_unit(
    description: Description, amounts: Mapping[str, float], flux: float, volumes: Mapping[str, float]
) -> None:
    """Refuse a file that leaves the number of molecules open, and suggest a value.

    The largest `flux` at the start gives the scale if all amounts are zero.
    """
    unit, largest = description.unit, max(amounts.values(), default=0.0) or flux
    scale = molecules_in_unit(description, None)
    fractions = [name for name, amount in amounts.items() if not is_whole(amount * scale)]
    if unit is None:
        if not fractions:
            return
        name = fractions[0]
        why = f"declares no unit of amount, and the initial amount of {name} is {amounts[name]:g}"
    elif unit.molecules is None:
        why = f"gives its amounts in {unit.name}"
    elif largest * scale > _MOST_MOLECULES or (fractions and largest * scale < _FEWEST_MOLECULES):
        why = (
            f"gives its amounts in {unit.name}{_in_compartments(volumes)}, so that "
            f"the most abundant species would have {largest * scale:.2g} molecules"
        )
    else:
        return
    suggested = float(f"{_SUGGESTED / (largest or 1):.0e}")
    suggested = int(suggested) if 1 <= suggested < 1e6 else suggested
    remedy = f"{Option(_KEY, suggested)} gives about {suggested * largest:.0f} of the most abundant species"
    if not largest:
        remedy = f"try {Option(_KEY, suggested)}"
    if all(map(is_whole, amounts.values())):
        remedy += f", and {Option(_KEY, 1)} is right if the amounts are counts already"
    raise MlpwsError(
        f"{description.source} leaves the number of molecules open, which sets the noise: it {why}. Say how many "
        f"molecules one unit of amount is; {remedy}."
    )


def _in_compartments(volumes: Mapping[str, float]) -> str:
    sizes = [f"{name} of size {size:g}" for name, size in volumes.items()]
    return f" in the compartment {listed(sizes)}" if sizes else ""


def is_whole(value: float) -> bool:
    return bool(np.isclose(value, np.rint(value), rtol=1e-9, atol=0))


def rounding_findings(molecules: Mapping[str, float]) -> Iterator[Finding]:
    """Tell which initial amounts had to be rounded, the most changed first."""
    shares = {name: abs(round(each) / each - 1) for name, each in molecules.items() if not is_whole(each)}
    if not shares:
        return
    names = sorted(shares, key=shares.__getitem__, reverse=True)
    steps = [f"{name} from {molecules[name]:.6g} to {round(molecules[name])}" for name in names]
    cause = f"Initial amounts were rounded to whole molecules: {listed(steps)}"
    if shares[names[0]] > _COARSE:
        remedy = f"if these species matter, raise {Option(_KEY)}"
        yield Finding("network_assumption", cause, remedy)
    else:
        yield Finding("network_assumption", cause, is_note=True)
