"""Code of the user's: a network, a simulator, an optimiser, a scheduler, a callback or a logger.

Python hands over the object, and a config names it by Hydra's convention: `_target_`, beside its keywords.
"""

import inspect
import traceback
from collections.abc import Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainSerializer, PlainValidator

from mlpws.core.errors import MlpwsError
from mlpws.settings.user_code import is_users_file, source_digest

_HYDRAS_OWN = "_target_", "_args_", "_partial_", "_convert_", "_recursive_"


@dataclass(frozen=True, repr=False)
class Target:
    """It imports and builds only when it is called, and then anew, so that no two folds share a part."""

    source: Any  # a dotted name, a class or function, or an object that is built already
    keywords: Mapping[str, Any] = field(default_factory=dict)
    arguments: tuple[Any, ...] = ()

    @classmethod
    def of(cls, given: Any) -> "Target":
        if isinstance(given, partial):
            return cls(given.func, given.keywords, given.args)
        if not isinstance(given, Mapping):
            return given if isinstance(given, Target) else cls(given)
        if not given.get("_target_"):
            raise ValueError("it needs a _target_, such as my_module.MyClass")
        keywords = {key: value for key, value in given.items() if key not in _HYDRAS_OWN}
        return cls(given["_target_"], keywords, tuple(given.get("_args_", ())))

    @property
    def name(self) -> str:
        return self.source if isinstance(self.source, str) else name_of(self.source)

    @property
    def factory(self) -> Any:
        if not isinstance(self.source, str):
            return self.source
        with blamed(f"Importing {self.name}"):
            first, *rest = self.source.split(".")
            found = import_module(first)
            for part in rest:
                is_module = hasattr(found, "__path__") and not hasattr(found, part)
                found = import_module(f"{found.__name__}.{part}") if is_module else getattr(found, part)
        return found

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        factory = self.factory
        with blamed(self.name):
            own = {key: _built(value) for key, value in self.keywords.items()}
            return factory(*map(_built, self.arguments), *arguments, **own | keywords)

    def built(self, kind: type, *arguments: Any, **keywords: Any) -> Any:
        """An object of this `kind`. One that is built already will do, unless it has to take arguments."""
        if isinstance(self.source, kind):
            if arguments or keywords:
                raise MlpwsError(
                    f"{self.name} is built already, and each model needs its own; pass the class, or a "
                    "functools.partial of it."
                )
            return self.source
        if not callable(self.factory):
            raise MlpwsError(f"{self.name} is no {name_of(kind)}, nor a class or function that gives one.")
        if not isinstance(found := self(*arguments, **keywords), kind):
            raise MlpwsError(f"{self.name} gave a {type(found).__name__}, where a {name_of(kind)} belongs.")
        return found

    def check_call(self, *arguments: str, **keywords: Any) -> None:
        """That it can be imported, and takes what mlpws will pass beside its own keywords."""
        factory, call = (
            self.factory,
            ", ".join([*arguments, *(f"{key}=..." for key in {**keywords, **self.keywords})]),
        )
        if keywords and hasattr(
            type(factory), "forward"
        ):  # a module is callable too, but not to build itself
            self.built(type(factory), **keywords)
        try:
            with suppress(ValueError):  # compiled, with no signature to read
                inspect.signature(factory).bind(*self.arguments, *arguments, **{**self.keywords, **keywords})
        except TypeError as error:
            raise MlpwsError(f"{self.name} cannot be called as {self.name}({call}): {error}.") from None

    @property
    def plain_keywords(self) -> dict[str, Any]:
        """Those that name no code."""
        return {key: value for key, value in self.keywords.items() if not list(_names(plain(value)))}

    def as_config(self) -> dict[str, Any]:
        config = {
            "_target_": self.name,
            **({"_args_": self.arguments} if self.arguments else {}),
            **self.keywords,
        }
        return plain(config)

    def __repr__(self) -> str:
        """With a digest of the code that it names, so that stored work is not taken up once that has changed."""
        named = [Target(name) for name in _names(self.as_config())] if isinstance(self.source, str) else []
        return f"Target({self.as_config()}, {[source_digest(each.name, each.factory) for each in named]})"


def _unless_unset(given: Any) -> Any:
    """The config files show `_target_: null` where code of the user's could stand."""
    return None if isinstance(given, Mapping) and all(each is None for each in given.values()) else given


OwnCode = Annotated[Target, PlainValidator(Target.of), PlainSerializer(Target.as_config)]
OptionalCode = Annotated[OwnCode | None, BeforeValidator(_unless_unset)]


def name_of(thing: Any) -> str:
    named = thing if hasattr(thing, "__qualname__") else type(thing)
    return f"{named.__module__}.{named.__name__}".removeprefix("__main__.")


@contextmanager
def blamed(name: str) -> Iterator[None]:
    """Turn a failure in the user's code into one sentence, with the line at which it happened."""
    try:
        yield
    except (MlpwsError, CancelledError, MemoryError):
        raise
    except Exception as error:
        own = [each for each in traceback.extract_tb(error.__traceback__) if is_users_file(each.filename)]
        place = f" at line {own[-1].lineno} of {Path(own[-1].filename).name}" if own else ""
        cause = "".join(str(error).strip().splitlines()[:1]).rstrip(".")
        raise MlpwsError(f"{name} failed{place} with {type(error).__name__}: {cause}.") from error


def _built(value: Any) -> Any:
    if isinstance(value, Mapping) and "_target_" in value:
        return partial(Target.of(value)) if value.get("_partial_") else Target.of(value)()
    if type(value) is dict:
        return {key: _built(each) for key, each in value.items()}
    return [_built(each) for each in value] if type(value) is list else value


def plain(value: Any) -> Any:
    """As JSON can hold it. Any other object stands by its name."""
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if getattr(value, "shape", None) == ():
        value = value.item()
    return value if isinstance(value, str | int | float | None) else {"_target_": name_of(value)}


def _names(value: Any) -> Iterator[str]:
    if isinstance(value, dict) and "_target_" in value:
        yield value["_target_"]
    for each in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from _names(each)
