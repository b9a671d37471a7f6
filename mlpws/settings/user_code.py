"""Telling the user's code from that of libraries, and noticing when it has changed."""

import ast
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.util import find_spec, resolve_name
from pathlib import Path
from types import ModuleType
from typing import Any

from mlpws.core.digests import digest

_LIBRARIES = (
    sysconfig.get_path("stdlib"),
    *site.getsitepackages(),
    site.getusersitepackages(),
    str(Path(__file__).parents[1]),
)


def is_users_file(path: str) -> bool:
    return Path(path).is_absolute() and not any(map(Path(path).is_relative_to, _LIBRARIES))


def source_digest(name: str, factory: Any) -> str:
    """Of the module that a dotted name leads through, the one that defines its `factory`, and what those import."""
    homes = name.rpartition(".")[0], getattr(factory, "__module__", "")
    return digest(*(_module_digest(sys.modules[home]) for home in homes if home in sys.modules))


@cache  # as the module itself is, so that an edit during a sweep does not pass for the code that runs
def _module_digest(module: ModuleType) -> str:
    sources: dict[str, bytes] = {}
    waiting = [module.__spec__]
    while waiting:
        spec = waiting.pop()
        if spec is None or not (spec.has_location and spec.origin) or spec.name in sources:
            continue
        if is_users_file(spec.origin) or not sources:
            with suppress(OSError, SyntaxError, ValueError):
                sources[spec.name] = source = Path(spec.origin).read_bytes()
                for name in _imports(source, spec.parent):
                    with suppress(ImportError, AttributeError, ValueError):
                        top = find_spec(name.partition(".")[0])
                        is_users = top and (not top.origin or is_users_file(top.origin))
                        waiting.append(find_spec(name) if is_users else None)
    return digest(*(sources[name] for name in sorted(sources)))


def _imports(source: bytes, package: str | None) -> Iterator[str]:
    """Every name that could be a module."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            yield (base := resolve_name("." * node.level + (node.module or ""), package))
            yield from (f"{base}.{each.name}" for each in node.names)
