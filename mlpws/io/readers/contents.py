"""An open file of any format, as named columns or arrays that load on demand."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from mlpws.arrays import Floats
from mlpws.errors import MlpwsError
from mlpws.findings import Finding
from mlpws.io.readers import limits
from mlpws.io.readers.names import folded, spellings, split_unit
from mlpws.io.readers.wording import listed, quoted
from mlpws.options import Option

# One array, or one for each trial or cell.
Values = NDArray[Any] | list[NDArray[Any]]

# Folded names that leave no doubt, the plainest first.
TIME_NAMES = ("time", "times", "timestamp", "timestamps", "datetime", "elapsedtime", "t")
TRIAL_NAMES = ("trial", "trials", "trialid", "trialnumber", "trialnum", "trialno", "trialindex", "trial#")


@contextmanager
def reporting_damage(file: str) -> Iterator[None]:
    """Parsers raise almost anything on a damaged file."""
    try:
        yield
    except MlpwsError:
        raise
    except MemoryError as error:
        raise MlpwsError(f"{file} does not fit in memory; use a shorter part of the recording.") from error
    except Exception as error:
        cause = quoted(" ".join(str(error).split()) or type(error).__name__, longest=140)
        raise MlpwsError(f"{file} is damaged or truncated ({cause}); save or copy it again.") from error


@dataclass(frozen=True, eq=False)
class Variable:
    name: str  # with `/` between the levels of groups and structs
    size: int  # values, as the file claims
    load: Callable[[], Values]
    unit: str | None = None  # of time, where the file states it apart from the name
    # Only some formats state the rest.
    clock: "Variable | None" = None  # in seconds; where the values are a list of sweeps, a list too
    stops: "Variable | None" = None  # of values that each last for an interval
    alias: str | None = None
    is_events: bool = False
    is_one_recording: bool = False  # `[time, feature]`, whatever its shape
    rate: float | None = None  # in hertz, of times that count samples
    cell_names: Sequence[str] = ()
    unobserved: Callable[[Sequence[int]], Floats] | None = None  # [span, (start, stop)] for the given cells

    @property
    def label(self) -> str:
        return quoted(self.name)


@dataclass(frozen=True)
class Contents:
    file: str  # as shown in messages
    variables: Sequence[Variable]
    kind: Literal["table", "headerless table", "arrays", "series"] = "arrays"
    usual: Mapping[str, str] = field(
        default_factory=dict
    )  # the stimulus and the response, where the file shows them
    intervals: Mapping[str, Variable] = field(
        default_factory=dict
    )  # tables of `[row, (start, stop)]` seconds
    unobserved: Floats = field(
        default_factory=lambda: np.empty((0, 2))
    )  # times that the file marks as invalid
    findings: Sequence[Finding] = ()
    is_numbered: bool = False  # whether its variables are columns, though it is no plain table

    @property
    def is_table(self) -> bool:
        return self.kind in ("table", "headerless table")

    def load(self, variable: Variable) -> Values:
        limits.check_size(f"{variable.label} in {self.file}", variable.size, limits.MAX_VALUES, "values")
        with reporting_damage(self.file):
            return variable.load()

    def has(self, name: str) -> bool:
        return bool(self._matches(name))

    def usual_names(self, names: Sequence[str], key: str, is_alone: bool) -> Sequence[str]:
        """The default `s` or `x` stands for the file's own choice, or for all that a file of one signal holds."""
        if tuple(names) != ("s" if key == "stimulus" else "x",) or self.has(names[0]):
            return names
        signals = [each.name for each in self.variables if folded(split_unit(each.name)[0]) not in TIME_NAMES]
        return (
            [self.usual[key]] if key in self.usual else signals if is_alone and len(signals) == 1 else names
        )

    def select(self, names: Sequence[str], key: str) -> list[Variable]:
        """The variables that `dataset.<key>` names. A `*` stands for any part of a name."""
        chosen = [variable for name in names for variable in self._expand(name, key)]
        if len(set(chosen)) < len(chosen):
            raise MlpwsError(f"{Option(f'dataset.{key}')} names the same data twice; name each once.")
        size = sum(variable.size for variable in chosen)
        limits.check_size(f"{Option(f'dataset.{key}')} in {self.file}", size, limits.MAX_VALUES, "values")
        return chosen

    def find(self, name: str, key: str) -> Variable:
        matches = self._matches(name)
        if len(matches) > 1:
            raise MlpwsError(
                f"{quoted(name)} could be any of {listed([match.name for match in matches])} in {self.file}; "
                f"give {Option(f'dataset.{key}')} a name that only one has."
            )
        if not matches:
            raise MlpwsError(f"{self.file} has no {quoted(name)}; {self.naming_remedy(key)}.")
        return matches[0]

    def detect(
        self,
        setting: str | Literal[False] | None,
        key: str,
        plain_names: Sequence[str],
        beside: Sequence[Variable] = (),
        ignored: Sequence[Variable] = (),
    ) -> Variable | None:
        """The variable that the user named, or else one with a plain name in the group of `beside`."""
        if setting is not None:
            return self.find(setting, key) if setting else None
        groups = {"", *(self._split(variable)[0] for variable in beside[:1])}
        excluded = {*beside, *ignored}
        stems = [
            (folded(split_unit(self._split(variable)[1])[0]), variable)
            for variable in self.variables
            if variable not in excluded
            and (not beside or self._split(variable)[0] in groups)
            and (variable.size != 1 or self.is_table)  # a scalar `T` or `trials` is a parameter
        ]
        for plain in plain_names:
            matches = [variable for stem, variable in stems if stem == plain]
            if len(matches) > 1:
                raise MlpwsError(
                    f"Any of {listed([match.name for match in matches])} could be the {key} in {self.file}; "
                    f"choose one with {Option(f'dataset.{key}')}."
                )
            if matches:
                return matches[0]
        return None

    def naming_remedy(self, key: str) -> str:
        if self.kind == "headerless table":
            return f"no header was found, so set {Option(f'dataset.{key}')} to a column from 1 to {len(self.variables)}"
        return f"set {Option(f'dataset.{key}')} to one of {listed([variable.name for variable in self.variables])}"

    def _split(self, variable: Variable) -> tuple[str, str]:
        """The group, and the name within it."""
        group, _, leaf = variable.name.rpartition("/")
        return ("", variable.name) if self.is_table or self.is_numbered else (group, leaf)

    def _expand(self, name: str, key: str) -> list[Variable]:
        if "*" not in name or self._matches(name):
            return [self.find(name, key)]
        pattern = folded(name).replace("[", "[[]")
        matches = [variable for variable in self.variables if fnmatchcase(folded(variable.name), pattern)]
        if len({self._split(match)[0] for match in matches}) > 1:
            raise MlpwsError(
                f"{quoted(name)} spans several groups of {self.file}, which may be trials or features; "
                f"list the features in {Option(f'dataset.{key}')}, or save the trials as one array."
            )
        return matches or [self.find(name, key)]

    def _matches(self, name: str) -> list[Variable]:
        """The closest kind of match that finds anything."""
        wanted = folded(name)
        path = wanted.replace(".", "/").lstrip("/")
        tests: list[Callable[[Variable], bool]] = [
            lambda variable: variable.name == name,
            lambda variable: folded(variable.name) in (wanted, path),
            lambda variable: self._split(variable)[1] == name,
            lambda variable: wanted in spellings(self._split(variable)[1]),
            lambda variable: any(
                f"/{folded(each or '')}".endswith(f"/{path}") for each in (variable.name, variable.alias)
            ),
        ]
        for test in tests:
            if matches := [variable for variable in self.variables if test(variable)]:
                return matches
        # Where headings are numbers themselves, a number cannot also be a position.
        if (
            (self.kind == "table" or self.is_numbered)
            and name.isdecimal()
            and not any(v.name.isdecimal() for v in self.variables)
        ):
            return [variable for place, variable in enumerate(self.variables, 1) if str(place) == name]
        return []
