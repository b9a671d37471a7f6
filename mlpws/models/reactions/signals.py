"""Finding the stimulus and the response in a description, by what the user calls them."""

from collections.abc import Sequence

from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.models.reactions.description import Description, listed
from mlpws.models.reactions.formulas import Formula, folded, names_in, simplified
from mlpws.models.reactions.parsing import parse_formula


def id_of(description: Description, name: str) -> str:
    """Return the id of what the file shows under this name. An id, or an unknown name, is returned as it is."""
    if name in description.values:
        return name
    ids = [each for each, label in description.labels.items() if label == name]
    if len(ids) > 1:
        raise MlpwsError(
            f"In {description.source}, {listed(ids)} all have the name {name}; give one of these ids."
        )
    return ids[0] if ids else name


def stimulus_id(description: Description, reacting: Sequence[str], name: str, is_driven: bool) -> str:
    """Return the id of a stimulus: a `reacting` species, or if it `is_driven`, any other name that a rate reads."""
    source, found = description.source, id_of(description, name)
    read_by_rates = names_read(description, [each.rate for each in description.reactions])
    read = read_by_rates - {*reacting, *(each.name for each in description.reactions)}
    drivable = [each for each in description.values if each in read]
    if found in (drivable if is_driven else reacting):
        return found
    if found in reacting:
        problem = f"changes {name} by its own reactions, so {Option('input')} would drive nothing"
    elif found in drivable:
        raise MlpwsError(
            f"{source} has no reaction that changes {name}, so it needs a law to be the stimulus, such as "
            f"{Option('input', 'telegraph')}."
        )
    elif found in description.values and not is_driven:
        problem = f"has no reaction that changes {name}"
    elif found in description.values:
        # It may stand in a formula that could not be read.
        if unread := sorted(read_by_rates.intersection(description.unsupported)):
            raise MlpwsError(description.unsupported[unread[0]])
        problem = f"has no rate that depends on {name}, so it would drive nothing"
    else:
        problem = f"has no species or parameter {name}"
    raise MlpwsError(
        f"{source} {problem}; {_choices(description, 'stimulus', drivable if is_driven else reacting)}."
    )


def response_formula(description: Description, reacting: Sequence[str], text: str) -> Formula:
    """Return a response as a formula of ids. It is a species, a name that a rule sets, or arithmetic on those."""
    formula: Formula = id_of(description, text)
    if formula not in description.values and any(sign in text for sign in "+-*/"):
        formula = parse_formula(text, "The response")
    ids = {name: id_of(description, name) for name in sorted(names_in(formula))}
    for name, found in ids.items():
        if found not in description.values:
            raise MlpwsError(
                f"{description.source} has no species {name}; {response_choices(description, reacting)}."
            )
    return folded([formula], lambda leaf: ids.get(leaf, leaf), simplified)[0]


def response_choices(description: Description, reacting: Sequence[str]) -> str:
    """Say what could be the response, for the end of a message."""
    reactions = {each.name for each in description.reactions}
    observables = [name for name in description.rules if name not in reactions]
    return _choices(description, "response", [*reacting, *observables])


def names_read(description: Description, formulas: Sequence[Formula]) -> set[str]:
    """Return the names on which these formulas depend at all times, also through rules and compartments."""
    read: set[str] = set()
    waiting = list(formulas)
    while waiting:
        for name in names_in(waiting.pop()) - read:
            read.add(name)
            waiting.append(description.rules.get(name, description.sizes.get(name, 0.0)))
    return read


def _choices(description: Description, key: str, ids: Sequence[str]) -> str:
    labels = description.labels
    names = [f"{each} ({labels[each]})" if labels.get(each, each) != each else each for each in ids]
    return (
        f"choose {Option(f'dataset.{key}')} among {listed(names)}"
        if ids
        else f"nothing in it can be the {key}"
    )
