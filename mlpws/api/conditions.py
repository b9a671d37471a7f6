"""Telling whether an argument of `compare` is one recording or several."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from mlpws.api.data import Data
from mlpws.core.errors import MlpwsError

_OWN_OPTIONS = "group", "given"  # which may differ between recordings


class OneRecording(NamedTuple):
    """The arguments that `estimate` would get for one recording."""

    s: Any
    x: Any
    options: dict[str, Any]


def recordings_of(condition: Any) -> list[OneRecording]:
    """Return the recordings of a condition."""
    items = condition if _is_several(condition) else [condition]
    return [_recording(each) for each in items]


def conditions_text(conditions: Sequence[Sequence[OneRecording]]) -> str:
    """Write out the conditions as the arguments of a call."""
    texts = []
    for condition in conditions:
        text = ", ".join(repr(each.s) if isinstance(each.s, Data) else "(s, x)" for each in condition)
        texts.append(f"[{text}]" if len(condition) > 1 else text)
    if len(texts) == 2:
        return ", ".join(texts)
    return "{" + ", ".join(f"{place}: {text}" for place, text in enumerate(texts, 1)) + "}"


def _is_several(condition: Any) -> bool:
    """Whether a condition lists recordings, and is not itself the `s` and `x` of one.

    Two trials of `s` and of `x` look like two pairs `(s, x)`. The brackets decide: trials come in a list, as do
    recordings, and the signals of one recording in a tuple.
    """
    if not (isinstance(condition, tuple | list) and condition):
        return False
    if any(isinstance(each, Data) or _names_signals(each) for each in condition):
        return True
    if not all(map(_is_pair, condition)):
        return False
    if len(condition) != 2:
        return True
    are_tuples = [isinstance(each, tuple) for each in condition]
    if isinstance(condition, list) and all(are_tuples):
        return True
    if (isinstance(condition, tuple) and not any(are_tuples)) or any(len(each) == 3 for each in condition):
        return False
    (first, second), (third, fourth) = ([len(part) for part in each] for each in condition)
    can_be_one, can_be_two = (first, second) == (third, fourth), (first, third) == (second, fourth)
    if can_be_one and can_be_two:
        raise MlpwsError(
            "This condition could be two recordings, or one with two trials; write [(s1, x1), (s2, x2)] for the first, "
            "and ([s1, s2], [x1, x2]) for the second."
        )
    return can_be_two


def _is_pair(item: Any) -> bool:
    """Whether an item could be `(s, x)` or `(s, x, group)`."""
    if not (isinstance(item, tuple | list) and len(item) in (2, 3)):
        return False
    return all(hasattr(part, "__len__") and not isinstance(part, str) for part in item[:2])


def _names_signals(item: Any) -> bool:
    """Whether an item is a dict of `s` and `x`, and not one of spike times by cell."""
    return isinstance(item, Mapping) and {"s", "x"} <= item.keys()


def _recording(item: Any) -> OneRecording:
    """Return one recording of a condition, from a `Data`, a dict or a tuple, and refuse anything else."""
    if isinstance(item, Data):
        return OneRecording(item, None, {})
    if _names_signals(item):
        if unknown := item.keys() - {"s", "x", *_OWN_OPTIONS}:
            raise MlpwsError(
                f"A recording has only s, x, group and given of its own, and no {min(map(str, unknown))}."
            )
        return OneRecording(item["s"], item["x"], {key: item.get(key) for key in _OWN_OPTIONS})
    if not (isinstance(item, tuple | list) and len(item) in (2, 3)):
        raise MlpwsError(
            "A recording is a pair (s, x), or what mlpws.read or mlpws.simulate returned, and not this "
            f"{type(item).__name__}; compare needs the data, to put them on equal terms."
        )
    s, x, *group = item
    return OneRecording(s, x, {"group": group[0]} if group else {})
