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
    """A class or function of the user's, with its arguments.

    It is imported and built only when it is called, and then anew, so that no two folds share a part.
    """

    source: Any  # a dotted name, a class or function, or an object that is built already
    keywords: Mapping[str, Any] = field(default_factory=dict)
    arguments: tuple[Any, ...] = ()

    @classmethod
    def of(cls, given: Any) -> "Target":
        """Return the target for a config's mapping, a `functools.partial`, or any other object."""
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
        """The source as an object, which is imported if it was named."""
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
        """Return an object of this `kind`. One that is built already will do, unless it has to take arguments."""
        if isinstance(self.source, kind):
            if arguments or keywords:
                raise MlpwsError(
                    f"{self.name} is built already, and each model needs its own; pass the class, or a "
                    "functools.partial of it."
                )
            return self.source
        if not callable(self.factory):
            raise MlpwsError(f"{self.name} is no {name_of(kind)}, nor a class or function that gives one.")
        found = self(*arguments, **keywords)
        if not isinstance(found, kind):
            raise MlpwsError(f"{self.name} gave a {type(found).__name__}, where a {name_of(kind)} belongs.")
        return found

    def check_call(self, *arguments: str, **keywords: Any) -> None:
        """Raise an MlpwsError unless it can be imported, and takes what mlpws will pass beside its own keywords."""
        factory = self.factory
        call = ", ".join([*arguments, *(f"{key}=..." for key in {**keywords, **self.keywords})])
        # A module that is built already is callable too, but not to build itself. `built` refuses it.
        if keywords and hasattr(type(factory), "forward"):
            self.built(type(factory), **keywords)
        try:
            with suppress(ValueError):  # compiled, with no signature to read
                inspect.signature(factory).bind(*self.arguments, *arguments, **{**self.keywords, **keywords})
        except TypeError as error:
            raise MlpwsError(f"{self.name} cannot be called as {self.name}({call}): {error}.") from None

    @property
    def plain_keywords(self) -> dict[str, Any]:
        """The keywords whose values name no code."""
        return {key: value for key, value in self.keywords.items() if not list(_names(plain(value)))}

    def as_config(self) -> dict[str, Any]:
        config: dict[str, Any] = {"_target_": self.name}
        if self.arguments:
            config["_args_"] = self.arguments
        return plain({**config, **self.keywords})

    def __repr__(self) -> str:
        """Show its config and a digest of the code that it names, so that no stored work outlives a change there."""
        named = [Target(name) for name in _names(self.as_config())] if isinstance(self.source, str) else []
        return f"Target({self.as_config()}, {[source_digest(each.name, each.factory) for each in named]})"


def _unless_unset(given: Any) -> Any:
    """Return None for `_target_: null`, which the config files show where code of the user's could stand."""
    return None if isinstance(given, Mapping) and all(each is None for each in given.values()) else given


OwnCode = Annotated[Target, PlainValidator(Target.of), PlainSerializer(Target.as_config)]
OptionalCode = Annotated[OwnCode | None, BeforeValidator(_unless_unset)]


def name_of(thing: Any) -> str:
    named = thing if hasattr(thing, "__qualname__") else type(thing)
    return f"{named.__module__}.{named.__name__}".removeprefix("__main__.")


@contextmanager
def blamed(name: str) -> Iterator[None]:
    """Turn a failure in the user's code, which is called `name`, into an MlpwsError that gives its line."""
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
    """Return an argument with every `_target_` within it built, as Hydra would."""
    if isinstance(value, Mapping) and "_target_" in value:
        return partial(Target.of(value)) if value.get("_partial_") else Target.of(value)()
    if type(value) is dict:
        return {key: _built(each) for key, each in value.items()}
    return [_built(each) for each in value] if type(value) is list else value


def plain(value: Any) -> Any:
    """Return a value in a form that JSON can hold. An object that has none stands by its name."""
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if getattr(value, "shape", None) == ():
        value = value.item()
    return value if isinstance(value, str | int | float | None) else {"_target_": name_of(value)}


def _names(value: Any) -> Iterator[str]:
    """Yield every `_target_` within a plain value."""
    if isinstance(value, dict):
        if "_target_" in value:
            yield value["_target_"]
        yield from _names(list(value.values()))
    elif isinstance(value, list):
        for each in value:
            yield from _names(each)
