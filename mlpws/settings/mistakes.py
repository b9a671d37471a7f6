"""One sentence for the first thing that is wrong with some settings."""

from collections.abc import Callable, Mapping
from typing import Any

from pydantic import ValidationError

from mlpws.settings.trainer import TRAINER_PARTS


def explain_mistake(error: ValidationError, given: Mapping[str, Any], spell: Callable[[str], str]) -> str:
    """Return a sentence on the first mistake in the `given` keys. `spell` writes a dotted key as users type it."""
    problem = error.errors()[0]
    # Follow the mistake's place down the given keys, to the value `node` and the choice `option` that it belongs to.
    parts: list[str] = []
    node: Any = given
    option = None
    for part in problem["loc"]:
        if not isinstance(node, Mapping):
            break
        if part not in node and part == node.get("name"):
            continue  # the tag of a union
        option = f"{spell(parts[-1])}={node['name']}" if parts and "name" in node else None
        parts.append(str(part))
        node = node.get(str(part))
    if len(parts) > 1 and parts[0] == "trainer" and parts[1] in TRAINER_PARTS:
        del parts[0]  # since these are typed at the top of a config
    key = spell(".".join(parts))
    if problem["type"] == "extra_forbidden":
        return f"{option} has no option {key}." if option else f"There is no option {key}."
    if problem["type"] == "missing":
        return f"{key} must be given."
    reason = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should").rstrip(".")
    reason = reason.partition(", unable to parse")[0]
    if isinstance(problem["input"], Mapping):
        return f"{key} is not valid: {reason}." if key else f"{reason[0].upper()}{reason[1:]}."
    return f"{key}={node} is not possible: {reason}."
