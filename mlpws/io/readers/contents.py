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
from mlpws.io.readers.parsing.labels import Labels, encode_labels
from mlpws.io.readers.parsing.names import folded, folded_stem, spellings, split_unit
from mlpws.io.readers.wording import listed, quoted

# One array, or one for each trial or cell.
Values = NDArray[Any] | list[NDArray[Any]]

# Folded names that leave no doubt, the plainest first.
TIME_NAMES = ("time", "times", "timestamp", "timestamps", "datetime", "elapsedtime", "t")
TRIAL_NAMES = ("trial", "trials", "trialid", "trialnumber", "trialnum", "trialno", "trialindex", "trial#")


def as_list(values: Values) -> list[NDArray[Any]]:
    """Return the arrays of the trials or cells, or a list of the only array."""
    return values if isinstance(values, list) else [values]


def fits_pattern(name: str, pattern: str) -> bool:
    """Say whether a name fits a pattern, in which `*` stands for any part of it."""
    return fnmatchcase(folded(name), folded(pattern).replace("[", "[[]"))


def _option(key: str) -> Option:
    """Return the option that a key stands for, for use in a message."""
    return Option("task.signals" if key == "signals" else f"dataset.{key}")


@contextmanager
def reporting_damage(file: str) -> Iterator[None]:
    """Turn a parser's exception into an error that names the file. On damage they raise almost anything."""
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
    """A column, array or channel of a file. Only some formats state the fields from `clock` on."""

    name: str  # with `/` between the levels of groups and structs
    size: int  # the number of its values, as the file claims
    load: Callable[[], Values]  # call it through `Contents.load`, which checks the size first
    unit: str | None = None  # of time, where the file states it apart from the name
    clock: "Variable | None" = None  # its times in seconds; where the values are a list of sweeps, a list too
    stops: "Variable | None" = None  # when each value ends, if the values are those of intervals
    holds: bool | None = None  # whether each value lasts until the next time
    alias: str | None = None  # a second name by which it is found
    axis: Literal["times", "row numbers"] | None = None  # if the file marks it as the index of the others
    is_events: bool = False  # whether its values are the times of events
    is_one_recording: bool = False  # whether it is `[time, feature]`, whatever its shape
    # In hertz: of times that count samples, or of a clock that has only a start and a rate.
    rate: float | None = None
    cell_names: Sequence[str] = ()  # as the cells' own software numbers them
    qualities: Sequence[str] = ()  # the curation label of each cell
    # Gives the `[span, (start, stop)]` seconds in which any of the cells at these places was not recorded.
    unobserved: Callable[[Sequence[int]], Floats] | None = None

    @property
    def label(self) -> str:
        """The name as messages show it."""
        return quoted(self.name)

    @property
    def stated_unit(self) -> str | None:
        """The unit of time that the file or the name states."""
        return self.unit or split_unit(self.name)[1]

    def with_cells(self, rows: Sequence[int]) -> "Variable":
        """Return the variable with only the cells at these places in `cell_names`."""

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
    """The variables of an open file, and how the user's names find them.

    In a file of the kind `series`, the signals bring their own clocks. A method's `key` is the key of `dataset` that
    its errors tell the user to set.
    """

    file: str  # as shown in messages
    variables: Sequence[Variable]
    kind: Literal["table", "headerless table", "arrays", "series"] = "arrays"
    # The names of the "stimulus" and the "response", where the file shows which they are.
    usual: Mapping[str, str] = field(default_factory=dict)
    # Tables of `[row, (start, stop)]` seconds, by their names.
    intervals: Mapping[str, Variable] = field(default_factory=dict)
    # The `[span, (start, stop)]` seconds that the file marks as invalid.
    unobserved: Floats = field(default_factory=lambda: np.empty((0, 2)))
    findings: Sequence[Finding] = ()
    is_numbered: bool = False  # whether its variables are columns, though it is no plain table
    heeded: tuple[str, ...] = ()  # which of the keys `sheet`, `encoding` and `decimal` its parser took
    clock_unit: str = "s"  # in which the file itself states the clocks of its signals

    @property
    def is_table(self) -> bool:
        return self.kind in ("table", "headerless table")

    @property
    def _takes_column_numbers(self) -> bool:
        return self.kind == "table" or self.is_numbered

    def load(self, variable: Variable) -> Values:
        """Return the values of a variable, once its size has been checked."""
        limits.check_size(f"{variable.label} in {self.file}", variable.size, limits.MAX_VALUES, "values")
        with reporting_damage(self.file):
            return variable.load()

    def load_column(self, variable: Variable) -> NDArray[Any]:
        """Return the values of a variable as one vector."""
        return np.ravel(self.load(variable))

    def load_labels(self, variable: Variable) -> Labels:
        """Return the values of a variable as labels."""
        return encode_labels(self.load_column(variable))

    def has(self, name: str) -> bool:
        return bool(self._matches(name))

    def select_signal(self, names: Sequence[str], key: str, is_alone: bool = False) -> list[Variable]:
        """Return the variables of the stimulus or the response, as `select` does.

        In a file that has no such variable, the default `s` or `x` stands for the file's own choice, or for its only
        signal if the stimulus or response `is_alone` there.
        """
        default = "s" if key == "stimulus" else "x"
        if tuple(names) != (default,) or self.has(default):
            return self.select(names, key)
        if key in self.usual:
            return self.select([self.usual[key]], key)
        signals = [
            each.name
            for each in self.variables
            if not (each.is_events or each.axis) and folded_stem(each.name) not in TIME_NAMES
        ]
        return self.select(signals if is_alone and len(signals) == 1 else names, key)

    def select(self, names: Sequence[str], key: str) -> list[Variable]:
        """Return the variables that have these names. A `*` stands for any part of a name."""
        chosen = [variable for name in names for variable in self._expand(name, key)]
        if len({each.name if each.cell_names else each for each in chosen}) < len(chosen):
            raise MlpwsError(f"{_option(key)} names the same data twice; name each once.")
        size = sum(variable.size for variable in chosen)
        limits.check_size(f"{_option(key)} in {self.file}", size, limits.MAX_VALUES, "values")
        return chosen

    def find(self, name: str, key: str) -> Variable:
        """Return the one variable that has this name, or the one cell of a variable, as in `F/6`."""
        matches = self._matches(name) or self._cells_called(name)
        if len(matches) > 1:
            number = ", or the column's number" if self._takes_column_numbers else ""
            raise MlpwsError(
                f"{quoted(name)} could be any of {listed([match.name for match in matches])} in {self.file}; "
                f"give {_option(key)} a name that only one has{number}."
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
        """Return the variable that plays a part, such as the time or the trial, or None if none does.

        The user's `setting` names it, or is false for none. Without a setting it is the one that has the earliest
        of the `plain_names`, among those at the top of the file or in the group of the signals that it lies
        `beside`.
        """
        if setting is not None:
            return self.find(setting, key) if setting else None
        groups = {"", *(self._split(variable)[0] for variable in beside[:1])}
        excluded = {*beside, *ignored}
        stems = [
            (folded_stem(self._split(variable)[1]), variable)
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
                    f"choose one with {_option(key)}."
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
        """Return the saved numbers of the rows, if they show that some were dropped or that tables were joined."""
        return next(
            (each for each in self.variables if each.axis == "row numbers" and each not in beside), None
        )

    def naming_remedy(self, key: str) -> str:
        """Return the end of an error that lists the names which the user could give."""
        if self.kind == "headerless table":
            return f"no header was found, so set {_option(key)} to a column from 1 to {len(self.variables)}"
        cells = [f"{each.name}/{each.cell_names[0]}" for each in self.variables if each.cell_names]
        one_cell = f", or to one cell, as in {quoted(cells[0])}" if cells else ""
        names = [each.name for each in self.variables]
        remedy = f"set {_option(key)} to one of {listed(names)}{one_cell}"
        if "encoding" in self.heeded and not "".join(names).isascii():
            remedy += f", or set {Option('dataset.encoding')} if these are garbled"
        return remedy

    def _cells_called(self, name: str) -> list[Variable]:
        """Return the cells that a name such as `F/6` means: the cell of `F` that its software calls 6."""
        whole, _, cell = name.rpartition("/")
        return [
            replace(each.with_cells([each.cell_names.index(cell)]), name=f"{each.name}/{cell}")
            for each in (self._matches(whole) if whole else ())
            if cell in each.cell_names
        ]

    def _split(self, variable: Variable) -> tuple[str, str]:
        """Return the group of a variable, and its name within that."""
        group, _, leaf = variable.name.rpartition("/")
        return ("", variable.name) if self.is_table or self.is_numbered else (group, leaf)

    def _expand(self, name: str, key: str) -> list[Variable]:
        """Return the variables that a name with a `*` fits, or the one that any other name means."""
        if "*" not in name or self._matches(name):
            return [self.find(name, key)]
        matches = [variable for variable in self.variables if fits_pattern(variable.name, name)]
        if len({self._split(match)[0] for match in matches}) > 1:
            raise MlpwsError(
                f"{quoted(name)} spans several groups of {self.file}, which may be trials or features; "
                f"list the features in {_option(key)}, or save the trials as one array."
            )
        return matches or [self.find(name, key)]

    def _matches(self, name: str) -> list[Variable]:
        """Return the variables that a name could mean, by the strictest kind of match that finds any."""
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
            self._takes_column_numbers
            and name.isdecimal()
            and not any(v.name.isdecimal() for v in self.variables)
        ):
            return [variable for place, variable in enumerate(self.variables, 1) if str(place) == name]
        return []
