"""From a description to a `Network`: the part that bears on the two signals, in whole molecules.

With many molecules the network follows the file's own rate equations. Each step of the way there is a finding.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.models.reactions import amounts, signals
from mlpws.models.reactions.counting import Counting, Jump, Steps, whole_step
from mlpws.models.reactions.description import Description, listed
from mlpws.models.reactions.formulas import Formula, check_size, names_in, substituted
from mlpws.models.reactions.meanings import Meanings
from mlpws.models.reactions.network import Network
from mlpws.models.reactions.observables import with_observables


def network_from(
    description: Description,
    parameters: Mapping[str, float],
    *,
    stimulus: Sequence[str] = (),
    response: Sequence[str] = (),
    is_driven: bool = False,
    molecules_per_unit: float | None = None,
) -> Network:
    """Work out all the numbers of a description.

    Args:
        description: The network as it was read.
        parameters: Values that replace its own.
        stimulus: Species; or if it `is_driven`, parameters or boundary species.
        response: Species, names that rules set, or sums of those. Without one, the whole network is kept.
        is_driven: Whether an outside law sets the stimulus.
        molecules_per_unit: In the file's unit of amount. None takes it from the file.

    Returns:
        The network, in which the stimulus and the response are columns under the names that were given.
    """
    description = _with_sources(_with_parameters(description, parameters))
    steps = _steps(description)
    changed = {name for each in steps.values() for name in each}
    reacting = [name for name in description.sizes if name in changed]
    inputs = {name: signals.stimulus_id(description, reacting, name, is_driven) for name in stimulus}
    outputs = {name: signals.response_formula(description, reacting, name) for name in response}
    driven = list(inputs.values()) if is_driven else []
    counting = Counting(description, steps, driven, molecules_per_unit)
    scale = counting.scale

    # The signals that are a column as they stand, by their ids, and the observables, which get one of their own.
    columns = inputs | {
        name: each for name, each in outputs.items() if isinstance(each, str) and each in changed
    }
    given_names = _given_names(columns)
    observables = {
        name: _observed(description, counting, formula, scale)
        for name, formula in outputs.items()
        if name not in columns
    }
    wanted = set(given_names).union(*map(names_in, observables.values())) if response else changed
    needed, jumps = _causes(description, steps, counting, wanted)
    species = [name for name in reacting if name in needed]
    first_amounts = _first_amounts(description, counting.meanings, species)
    network = Network(
        (*species, *driven),
        np.array(
            [*(first_amounts[name] * scale for name in species), *map(counting.meanings.at_start, driven)]
        ),
        tuple(each.name for each in jumps),
        _changes(description, jumps, [*species, *driven]),
        tuple(each.propensity for each in jumps),
        tuple(driven),
    )
    findings = [*description.findings]
    findings += amounts.unit_findings(
        description, counting.meanings, network, first_amounts, molecules_per_unit
    )
    findings += amounts.rounding_findings({name: each * scale for name, each in first_amounts.items()})
    findings += counting.findings()
    findings += _driven_findings(description, network)
    network.initial[: len(species)] = np.rint(network.initial[: len(species)])
    network = _renamed(with_observables(replace(network, findings=tuple(findings)), observables), given_names)
    for name in (*stimulus, *response):
        if name not in network.driven and not network.changing([name]).any():
            choices = (
                signals.response_choices(description, reacting) if name in response else "choose another"
            )
            raise MlpwsError(f"{description.source} has no reaction that changes {name}; {choices}.")
    return network


def _with_parameters(description: Description, parameters: Mapping[str, float]) -> Description:
    """Replace a description's values. That of a species which takes part in reactions is its initial amount."""
    source, values = description.source, dict(description.values)
    reacting = {name for each in description.reactions for name in each.changes} - description.boundary
    formulas = [*description.rules.values(), *description.sizes.values(), *filter(None, values.values())]
    for each in description.reactions:
        formulas += [each.rate, *each.changes.values()]
    used = reacting.union(*map(names_in, formulas)) if parameters else set()
    for given, value in parameters.items():
        name = signals.id_of(description, given)
        if name not in values or name in description.rules:
            why = f"sets {given} by a rule" if name in description.rules else f"has no parameter {given}"
            settable = [each for each in values if each not in description.rules]
            raise MlpwsError(f"{source} {why}; {Option('dataset.parameters')} can set {listed(settable)}.")
        if name not in used:
            raise MlpwsError(f"Nothing in {source} depends on {given}, so setting it would have no effect.")
        values[name] = ("/", value, description.sizes[name]) if name in reacting else value
    return replace(description, values=values)


def _with_sources(description: Description) -> Description:
    """Make boundary species of the reactants that are never there and that no rate reads, as diagrams draw a source."""
    steps, meanings = _steps(description), Meanings(description)
    made = {name for each in steps.values() for name, step in each.items() if step > 0}
    unmade = {name for each in steps.values() for name in each} - made - set(description.unsupported)
    unread = unmade - signals.names_read(description, [each.rate for each in description.reactions])
    if not (sources := sorted(name for name in unread if meanings.at_start(name) == 0)):
        return description
    cause = f"A reactant that is never there and that no rate reads was taken as a source: {listed(sources)}"
    return replace(
        description,
        boundary=description.boundary.union(sources),
        findings=[*description.findings, Finding("network_assumption", cause, is_note=True)],
    )


def _steps(description: Description) -> dict[str, Steps]:
    """Return for each reaction the species that it changes, and by how much."""
    source, meanings = description.source, Meanings(description)
    steps: dict[str, Steps] = {}
    for reaction in description.reactions:
        changes = {name: each for name, each in reaction.changes.items() if name not in description.boundary}
        read = signals.names_read(description, list(changes.values()))
        if any(name in description.sizes or name in description.unsupported for name in read):
            raise MlpwsError(
                f"The reaction {reaction.name} in {source} has a variable stoichiometry, which is not supported."
            )
        steps[reaction.name] = {
            name: step for name, each in changes.items() if (step := meanings.at_start(each))
        }
        if ruled := [name for name in steps[reaction.name] if name in description.rules]:
            raise MlpwsError(f"In {source}, both a rule and a reaction set {listed(ruled)}.")
    return steps


def _given_names(ids: Mapping[str, Formula]) -> dict[str, str]:
    """Return for each id the one name under which it was given."""
    names: dict[str, str] = {}
    for name, each in ids.items():
        if names.setdefault(str(each), name) != name:
            raise MlpwsError(
                f"{each} is named twice in the stimulus and the response: as {names[str(each)]} and {name}."
            )
    return names


def _observed(description: Description, counting: Counting, response: Formula, scale: float) -> Formula:
    """Return a response as a formula of the counts. A species that it names stands for its number of molecules."""

    def in_molecules(name: str) -> Formula:
        return ("*", ("*", name, description.sizes[name]), scale) if name in description.sizes else name

    formula = counting.in_counts(substituted(response, in_molecules))
    check_size(formula, f"In {description.source}, the response")
    return formula


def _causes(
    description: Description, steps: Mapping[str, Steps], counting: Counting, wanted: Collection[str]
) -> tuple[set[str], list[Jump]]:
    """Follow the `wanted` species upstream. Return all that bear on them, and their jumps in the file's order."""
    changing = defaultdict(list)
    for reaction in description.reactions:
        for name in steps[reaction.name]:
            changing[name].append(reaction)
    needed, waiting = set(wanted), sorted(wanted)
    jumps: dict[str, list[Jump]] = {}
    while waiting:
        for reaction in changing[waiting.pop()]:
            if reaction.name not in jumps:
                jumps[reaction.name] = counting.jumps(reaction)
                read = set().union(*(names_in(each.propensity) for each in jumps[reaction.name]))
                waiting += sorted(read - needed)
                needed |= read
    return needed, [jump for reaction in description.reactions for jump in jumps.get(reaction.name, ())]


def _first_amounts(description: Description, meanings: Meanings, species: Sequence[str]) -> dict[str, float]:
    """Return the initial amounts of these species, in the file's unit."""
    found = {}
    for name in species:
        if name in description.unsupported:
            raise MlpwsError(description.unsupported[name])
        found[name] = amount = meanings.at_start(("*", name, description.sizes[name]))
        if not 0 <= amount < np.inf:
            what = "negative" if amount < 0 else f"{amount:g}"
            raise MlpwsError(f"In {description.source}, the initial amount of {name} is {what}.")
    return found


def _changes(description: Description, jumps: Sequence[Jump], columns: Sequence[str]) -> Floats:
    """Return the `[jump, column]` changes."""
    places = {name: place for place, name in enumerate(columns)}
    changes = np.zeros((len(jumps), len(columns)))
    for row, jump in enumerate(jumps):
        for name, step in jump.steps.items():
            if name in places:
                changes[row, places[name]] = np.sign(step) * whole_step(description, jump, name)
    return changes


def _driven_findings(description: Description, network: Network) -> Iterator[Finding]:
    for name in network.driven:
        if name in description.rules or name in description.unsupported:
            cause = (
                f"The input sets {name}, in place of the rule or event that does so in {description.source}"
            )
            yield Finding("network_assumption", cause, is_note=True)


def _renamed(network: Network, names: Mapping[str, str]) -> Network:
    """Give some columns new names."""
    if all(old == new for old, new in names.items()):
        return network

    def new(name: str) -> str:
        return names.get(name, name)

    return replace(
        network,
        species=tuple(map(new, network.species)),
        propensities=tuple(substituted(each, new) for each in network.propensities),
        driven=tuple(map(new, network.driven)),
    )
