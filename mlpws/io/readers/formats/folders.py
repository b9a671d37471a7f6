"""The folders that Kilosort or phy, and suite2p, leave. Their pickles and scripts are never run."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.io.readers import limits
from mlpws.io.readers.contents import Contents, Values, Variable
from mlpws.io.readers.formats.decoding import to_utf8
from mlpws.io.readers.formats.hints import Hints
from mlpws.io.readers.formats.links import outside_data
from mlpws.io.readers.formats.npz import open_npy
from mlpws.io.readers.formats.structures import suite2p_traces
from mlpws.io.readers.parsing.numbers import to_floats
from mlpws.io.readers.wording import quoted

_MOST_TEXT_BYTES = 10_000_000
_RATE = re.compile(r"^sample_rate\s*=\s*([\d.eE+]+)\s*(?:#.*)?$", re.MULTILINE)
# Where two label one cluster, the later counts: a person's choice in phy goes before Kilosort's own.
_LABEL_FILES = "cluster_KSLabel.tsv", "cluster_info.tsv", "cluster_groups.csv", "cluster_group.tsv"
_LABEL_COLUMNS = "KSLabel", "group"


def open_folder(path: Path, file: str, hints: Hints) -> Contents:
    """Open a folder of Kilosort or of suite2p. If suite2p's has only one plane, it stands for that."""
    if not _member(path, "F.npy", file) and [each.name for each in path.glob("plane*")] == ["plane0"]:
        path = _member(path, "plane0", file) or path
    variables = _sorted_spikes(path, file) or suite2p_traces(
        [each for name in ("F", "spks", "Fneu") if (each := _array(path, name, file))],
        _array(path, "iscell", file),
        file,
    )
    if not variables:
        raise MlpwsError(
            f"{file} is a directory with neither spike_times.npy nor F.npy; "
            f"point {Option(f'dataset.{hints.key_prefix}path')} "
            "at a file, or at a folder of Kilosort or of one suite2p plane."
        )
    return Contents(file, variables, usual={"response": variables[0].name})


def _member(folder: Path, name: str, file: str) -> Path | None:
    """Return the path of a file or folder within the folder, or None if it is absent. A link is refused."""
    if (folder / name).is_symlink():
        raise outside_data(name, file)
    return folder / name if (folder / name).is_file() or (folder / name).is_dir() else None


def _array(folder: Path, name: str, file: str) -> Variable | None:
    path = _member(folder, f"{name}.npy", file)
    return open_npy(path, file).variables[0] if path else None


def _text(path: Path) -> str:
    limits.check_size(quoted(path.name), path.stat().st_size, _MOST_TEXT_BYTES, "bytes", "check the folder")
    return to_utf8(path.read_bytes(), quoted(path.name)).decode()


def _sorted_spikes(folder: Path, file: str) -> list[Variable]:
    """Return Kilosort's spike times as one variable with an array for each cluster, or nothing if there are none."""
    times = _array(folder, "spike_times", file)
    if times is None:
        return []
    owners = _array(folder, "spike_clusters", file) or _array(folder, "spike_templates", file)
    if owners is None or owners.size != times.size:
        raise MlpwsError(f"{file} lacks a spike_clusters.npy with a cluster for each spike; copy it there.")
    clusters = Contents(file, [owners]).load_column(owners)
    numbers = np.unique(clusters)
    labels = _curation(folder, file)

    def load() -> Values:
        order = np.argsort(clusters, kind="stable")
        return np.split(np.ravel(times.load())[order], np.searchsorted(clusters[order], numbers[1:]))

    settings = _member(folder, "params.py", file)
    rate = _RATE.search(_text(settings)) if settings else None
    return [
        replace(
            times,
            load=load,
            unit="samples",
            rate=float(rate[1]) if rate else None,
            cell_names=[str(each) for each in numbers],
            qualities=[labels.get(int(each), "unsorted") for each in numbers],
            is_events=True,
        )
    ]


def _curation(folder: Path, file: str) -> dict[int, str]:
    """Return the label of each cluster that has one, such as `good` or `noise`."""
    from mlpws.io.readers.formats.text import read_text

    labels: dict[str, dict[int, str]] = {heading: {} for heading in _LABEL_COLUMNS}
    for name in _LABEL_FILES:
        # Before anything is labelled, there is only a header.
        if (path := _member(folder, name, file)) and re.search(r"\d", _text(path)):
            key = "cluster_id" if "cluster_id" in _text(path) else "id"  # as early releases of phy call it
            # The user's hints are meant for the stimulus's file.
            table = read_text(path, f"{name} in {file}", Hints(names=(key,)))
            headings = list(filter(table.has, _LABEL_COLUMNS))
            if not (headings and table.has(key)):
                raise MlpwsError(f"{table.file} lacks the columns cluster_id and group; save it with phy.")
            numbers = to_floats(table.load_column(table.find(key, "path")), key)
            for heading in headings:
                codes, words = table.load_labels(table.find(heading, "path"))
                labels[heading] |= {
                    int(number): words[code].lower()
                    for number, code in zip(numbers, codes, strict=True)
                    if code >= 0
                }
    return labels["KSLabel"] | labels["group"]
