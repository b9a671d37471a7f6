"""An open file of any format, as named columns or arrays that load on demand."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.io.readers import limits
from mlpws.io.readers.parsing.names import folded, spellings, split_unit
from mlpws.io.readers.wording import listed, quoted

# One array, or one for each trial or cell.
Values = NDArray[Any] | list[NDArray[Any]]

# Folded names that leave no doubt, the plainest first.
TIME_NAMES = ("time", "times", "timestamp", "timestamps", "datetime", "elapsedtime", "t")
TRIAL_NAMES = ("trial", "trials", "trialid", "trialnumber", "trialnum", "trialno", "trialindex", "trial#")


def fits_pattern(name: str, pattern: str) -> bool:
    """A `*` stands for any part of a name."""
    return fnmatchcase(folded(name), folded(pattern).replace("[", "[[]"))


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
    holds: bool | None = None  # whether each value lasts until the next time
    alias: str | None = None
    axis: Literal["times", "row numbers"] | None = None  # if the file marks it as the index of the others
    is_events: bool = False
    is_one_recording: bool = False  # `[time, feature]`, whatever its shape
    rate: float | None = (
        None  # in hertz: of times that count samples, or of a clock that has only a start and a rate
    )
    cell_names: Sequence[str] = ()  # as the cells' own software numbers them
    qualities: Sequence[str] = ()  # the curation label of each cell
    unobserved: Callable[[Sequence[int]], Floats] | None = None  # [span, (start, stop)] for the given cells

    @property
    def label(self) -> str:
        return quoted(self.name)

    def with_cells(self, rows: Sequence[int]) -> "Variable":
        def taken(matrix: NDArray[Any]) -> NDArray[Any]:
            count = len(self.cell_names)
            is_transposed = matrix.ndim == 2 and len(matrix) == count != matrix.shape[1]
            return matrix[list(rows)] if is_transposed else matrix.reshape(len(matrix), count)[:, list(rows)]

        def load() -> Values:
            values = self.load()
            if self.is_events:
                return [values[row] for row in rows]
            return list(map(taken, values)) if isinstance(values, list) else taken(values)

        unobserved = self.unobserved
        return replace(
            self,
            load=load,
            size=self.size * len(rows) // len(self.cell_names),
            cell_names=[self.cell_names[row] for row in rows],
            qualities=(),
            unobserved=unobserved and (lambda own: unobserved([rows[each] for each in own])),
        )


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
    heeded: tuple[str, ...] = ()  # which of the keys `sheet`, `encoding` and `decimal` its parser took
    clock_unit: str = "s"  # in which the file itself states the clocks of its signals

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
        signals = [
            each.name
            for each in self.variables
            if not (each.is_events or each.axis) and folded(split_unit(each.name)[0]) not in TIME_NAMES
        ]
        return (
            [self.usual[key]] if key in self.usual else signals if is_alone and len(signals) == 1 else names
        )

    def select(self, names: Sequence[str], key: str) -> list[Variable]:
        """The variables that `dataset.<key>` names. A `*` stands for any part of a name."""
        chosen = [variable for name in names for variable in self._expand(name, key)]
        if len({each.name if each.cell_names else each for each in chosen}) < len(chosen):
            raise MlpwsError(f"{Option(f'dataset.{key}')} names the same data twice; name each once.")
        size = sum(variable.size for variable in chosen)
        limits.check_size(f"{Option(f'dataset.{key}')} in {self.file}", size, limits.MAX_VALUES, "values")
        return chosen

    def find(self, name: str, key: str) -> Variable:
        matches = self._matches(name) or self._cells_called(name)
        if len(matches) > 1:
            number = ", or the column's number" * (self.kind == "table" or self.is_numbered)
            raise MlpwsError(
                f"{quoted(name)} could be any of {listed([match.name for match in matches])} in {self.file}; "
                f"give {Option(f'dataset.{key}')} a name that only one has{number}."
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
        # Whatever its name, the index that the file marks stands in for a column of times.
        lengths = [each.size for each in beside]
        axes = [
            variable
            for _, variable in stems
            if variable.axis == "times" and not any(length % variable.size for length in lengths)
        ]
        return axes[0] if key == "time" and len(axes) == 1 else None

    def row_numbers(self, beside: Sequence[Variable]) -> Variable | None:
        """The saved numbers of the rows, if they show that some were dropped or that tables were joined."""
        return next(
            (each for each in self.variables if each.axis == "row numbers" and each not in beside), None
        )

    def naming_remedy(self, key: str) -> str:
        if self.kind == "headerless table":
            return f"no header was found, so set {Option(f'dataset.{key}')} to a column from 1 to {len(self.variables)}"
        cells = [f"{each.name}/{each.cell_names[0]}" for each in self.variables if each.cell_names]
        one_cell = f", or to one cell, as in {quoted(cells[0])}" if cells else ""
        names = [each.name for each in self.variables]
        remedy = f"set {Option(f'dataset.{key}')} to one of {listed(names)}{one_cell}"
        if "encoding" in self.heeded and not "".join(names).isascii():
            remedy += f", or set {Option('dataset.encoding')} if these are garbled"
        return remedy

    def _cells_called(self, name: str) -> list[Variable]:
        """`F/6` is the cell of `F` that its software calls 6."""
        whole, _, cell = name.rpartition("/")
        return [
            replace(each.with_cells([each.cell_names.index(cell)]), name=f"{each.name}/{cell}")
            for each in (self._matches(whole) if whole else ())
            if cell in each.cell_names
        ]

    def _split(self, variable: Variable) -> tuple[str, str]:
        """The group, and the name within it."""
        group, _, leaf = variable.name.rpartition("/")
        return ("", variable.name) if self.is_table or self.is_numbered else (group, leaf)

    def _expand(self, name: str, key: str) -> list[Variable]:
        if "*" not in name or self._matches(name):
            return [self.find(name, key)]
        matches = [variable for variable in self.variables if fits_pattern(variable.name, name)]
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
