"""Telling the user's code from that of libraries, and noticing when it has changed."""

import ast
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.machinery import ModuleSpec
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
    """Return a digest of the code behind a dotted name: the module that it leads through, and that of its `factory`."""
    homes = name.rpartition(".")[0], getattr(factory, "__module__", "")
    return digest(*(_module_digest(sys.modules[home]) for home in homes if home in sys.modules))


@cache  # as the module itself is, so that an edit during a sweep does not pass for the code that runs
def _module_digest(module: ModuleType) -> str:
    """Return a digest of a module's source, and that of all the user's modules that it imports, however indirectly."""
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
                    waiting.append(_users_module(name))
    return digest(*(sources[name] for name in sorted(sources)))


def _users_module(name: str) -> ModuleSpec | None:
    """Find the module of this name, unless there is none or it belongs to a library."""
    with suppress(ImportError, AttributeError, ValueError):
        top = find_spec(name.partition(".")[0])
        if top and (not top.origin or is_users_file(top.origin)):
            return find_spec(name)
    return None


def _imports(source: bytes, package: str | None) -> Iterator[str]:
    """Yield every name in the source's imports that could be a module."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield base
            yield from (f"{base}.{each.name}" for each in node.names)
