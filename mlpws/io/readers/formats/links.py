"""The ways in which an HDF5 file can point at another file, none of which is followed."""

from typing import Any

import h5py

from mlpws.core.errors import MlpwsError
from mlpws.io.readers.wording import quoted


def links_of(root: h5py.File) -> dict[str, Any]:
    """Return every link by its path, without following a soft or external one."""
    links: dict[str, Any] = {}
    root.visititems_links(links.__setitem__)
    return links


def is_stored_elsewhere(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and bool(node.is_virtual or node.external)


def outside_data(name: str, file: str) -> MlpwsError:
    """Return the error for data that lie in another file."""
    return MlpwsError(
        f"{quoted(name)} in {file} links to another file, which is never followed; copy the data into this one."
    )
