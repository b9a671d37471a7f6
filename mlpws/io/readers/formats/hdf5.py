"""HDF5, and MATLAB v7.3, which is HDF5 with its axes reversed."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from mlpws.io.readers import limits
from mlpws.io.readers.contents import Contents, Values, Variable
from mlpws.io.readers.formats.conventions import (
    attribute,
    has_trial_axis,
    is_bare_dimension,
    is_time_axis,
    standard_order,
    unit_of_time,
    unpacked,
)
from mlpws.io.readers.formats.hints import Hints
from mlpws.io.readers.formats.links import is_stored_elsewhere, links_of, outside_data
from mlpws.io.readers.formats.nested_arrays import cell_vector, matlab_object, not_numbers
from mlpws.io.readers.formats.structures import with_structures
from mlpws.io.readers.wording import quoted

_MATLAB_NUMBERS = {
    "double",
    "single",
    "logical",
    *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)),
}


def open_hdf5(path: Path, file: str, hints: Hints, stack: ExitStack) -> Contents:
    root = stack.enter_context(h5py.File(path, "r"))
    if "nwb_version" in root.attrs:
        from mlpws.io.readers.formats.nwb import open_nwb

        return open_nwb(root, file, stack)
    return with_structures(Contents(file, list(_variables(root, file, hints))))


def _variables(root: h5py.File, file: str, hints: Hints) -> Iterator[Variable]:
    """Yield each dataset, field of a dataset, and sparse matrix. One in another file is refused once it is loaded."""
    links = links_of(root)
    skipped: tuple[str, ...] = (
        "#refs#",
        "#subsystem#",
    )  # MATLAB's own groups, and the parts of sparse matrices
    for name, link in links.items():
        if name.startswith(skipped):
            continue
        target = link.path.lstrip("/") if isinstance(link, h5py.SoftLink) else name
        if isinstance(links.get(target), h5py.ExternalLink):
            yield Variable(name, 0, partial(_refuse_link, name, file))
        elif isinstance(links.get(target), h5py.HardLink):
            node = root[target]
            if "MATLAB_sparse" in node.attrs:
                skipped += (f"{name}/",)
                shape = (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1) if _is_local(node) else (0, 0)
                yield Variable(name, shape[0] * shape[1], partial(_load_sparse, node, shape, name, file))
            elif isinstance(node, h5py.Dataset) and not is_bare_dimension(node):
                for variable in _fields(node, name, file):
                    yield variable if hints.has_layout else _oriented(variable, node)


def _fields(node: h5py.Dataset, name: str, file: str) -> Iterator[Variable]:
    """Yield a dataset as a variable, or each of its fields if it has such."""
    for field in node.dtype.names or [None]:
        load = partial(_load, node, field, name, file)
        variable = Variable(f"{name}/{field}" if field else name, node.size or 0, load, unit_of_time(node))
        yield replace(variable, axis="times") if node.size and is_time_axis(node) else variable


def _oriented(variable: Variable, node: h5py.Dataset) -> Variable:
    """Return the variable with its axes in the standard order, if the dataset names them."""
    order = standard_order(node)
    if order is None or node.dtype.kind not in "biuf":
        return variable
    if has_trial_axis(node):
        return replace(variable, load=lambda: np.transpose(variable.load(), order))
    # Rows of time courses may be trials as well as features, but columns are features.
    return replace(variable, is_one_recording=order == (0, 1) and node.shape[1] > 1)


def _refuse_link(name: str, file: str) -> Values:
    raise outside_data(name, file)


def _is_local(group: h5py.Group) -> bool:
    return all(isinstance(group.get(key, getlink=True), h5py.HardLink) for key in group)


def _load(node: h5py.Dataset, field: str | None, name: str, file: str) -> Values:
    """Return the values of a dataset: a list if it is ragged or a MATLAB cell array, unless that holds text."""
    is_cell = h5py.check_ref_dtype(node.dtype) is not None
    if is_cell or h5py.check_vlen_dtype(node.dtype) not in (None, str, bytes):
        limits.check_size(f"{quoted(name)} in {file}", node.size, limits.MAX_TRIALS, "trials or cells")
        parts = cell_vector(_read(node, name, file), name, file)
        if not is_cell:
            return [unpacked(node, part) for part in parts]
        members = [node.file[reference] for reference in parts]
        if not all(isinstance(member, h5py.Dataset) for member in members):
            raise not_numbers(name, file)
        limits.check_size(
            f"{quoted(name)} in {file}", sum(m.size for m in members), limits.MAX_VALUES, "values"
        )
        if members and all(attribute(member, "MATLAB_class") == "char" for member in members):
            return np.array(["".join(map(chr, _read(member, name, file).ravel())) for member in members])
        return [_load_array(member, name, file) for member in members]
    if field and "MATLAB_class" not in node.attrs:
        return _read(node, name, file)[field]
    return _load_array(node, name, file)


def _load_array(node: h5py.Dataset, name: str, file: str) -> NDArray[Any]:
    if "MATLAB_empty" in node.attrs:  # the data are then its dimensions
        return np.empty(0)
    if matlab_class := attribute(node, "MATLAB_class"):
        if "MATLAB_object_decode" in node.attrs:
            raise matlab_object(name, matlab_class, file)
        if matlab_class not in _MATLAB_NUMBERS or node.dtype.names:
            raise not_numbers(name, file)
        return _read(node, name, file).T
    return unpacked(node, _read(node, name, file))


def _read(node: h5py.Dataset, name: str, file: str) -> NDArray[Any]:
    if is_stored_elsewhere(node):
        raise outside_data(name, file)
    if node.shape is None:
        return np.empty(0)
    limits.check_size(f"{quoted(name)} in {file}", node.nbytes, limits.MAX_ARRAY_BYTES, "bytes")
    return np.asarray(node[()])


def _load_sparse(group: h5py.Group, shape: tuple[int, int], name: str, file: str) -> Values:
    if not _is_local(group):
        raise outside_data(name, file)
    dense = np.zeros(shape)
    if "data" in group:
        rows, starts, values = (_read(group[key], name, file) for key in ("ir", "jc", "data"))
        columns = np.searchsorted(starts, np.arange(len(rows)), side="right") - 1
        dense[rows, columns] = values
    return dense
