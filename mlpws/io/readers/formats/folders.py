"""The folders that Kilosort or phy, and suite2p, leave. Their pickles and scripts are never run."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from mlpws.arrays import Flags
from mlpws.errors import MlpwsError
from mlpws.findings import Finding
from mlpws.io.readers import limits
from mlpws.io.readers.contents import Contents, Values, Variable
from mlpws.io.readers.formats.decoding import to_utf8
from mlpws.io.readers.formats.hints import Hints
from mlpws.io.readers.formats.links import outside_data
from mlpws.io.readers.formats.npz import open_npy
from mlpws.io.readers.formats.text import read_text
from mlpws.io.readers.numbers import to_floats
from mlpws.io.readers.trials import encode_labels
from mlpws.io.readers.wording import listed, quoted
from mlpws.options import Option

_MOST_TEXT_BYTES = 10_000_000
_DETECT_ALL = Hints((), None, None, None)  # the user's settings are meant for the stimulus's file
_RATE = re.compile(r"^sample_rate\s*=\s*([\d.eE+]+)\s*(?:#.*)?$", re.MULTILINE)
# Where two label one cluster, the later counts: a person's choice in phy goes before Kilosort's own.
_CURATIONS = {"cluster_KSLabel.tsv": "KSLabel", "cluster_groups.csv": "group", "cluster_group.tsv": "group"}


def open_folder(path: Path, file: str, hints: Hints) -> Contents:
    """suite2p's first plane stands for a folder that has only one."""
    if not _member(path, "F.npy", file) and [each.name for each in path.glob("plane*")] == ["plane0"]:
        path = _member(path, "plane0", file) or path
    findings: list[Finding] = []
    variables = _sorted_spikes(path, file, hints, findings) or _traces(path, file, hints, findings)
    if not variables:
        raise MlpwsError(
            f"{file} is a directory with neither spike_times.npy nor F.npy; "
            f"point {Option(f'dataset.{hints.key_prefix}path')} "
            "at a file, or at a folder of Kilosort or of one suite2p plane."
        )
    return Contents(file, variables, usual={"response": variables[0].name}, findings=findings)


def _member(folder: Path, name: str, file: str) -> Path | None:
    if (folder / name).is_symlink():
        raise outside_data(name, file)
    return folder / name if (folder / name).is_file() or (folder / name).is_dir() else None


def _array(folder: Path, name: str, file: str) -> Variable | None:
    path = _member(folder, f"{name}.npy", file)
    return open_npy(path, file).variables[0] if path else None


def _text(path: Path) -> str:
    limits.check_size(quoted(path.name), path.stat().st_size, _MOST_TEXT_BYTES, "bytes", "check the folder")
    return to_utf8(path.read_bytes(), quoted(path.name), _DETECT_ALL).decode()


def _sorted_spikes(folder: Path, file: str, hints: Hints, findings: list[Finding]) -> list[Variable]:
    times = _array(folder, "spike_times", file)
    if times is None:
        return []
    owners = _array(folder, "spike_clusters", file) or _array(folder, "spike_templates", file)
    if owners is None or owners.size != times.size:
        raise MlpwsError(f"{file} lacks a spike_clusters.npy with a cluster for each spike; copy it there.")
    clusters = np.ravel(Contents(file, []).load(owners))
    numbers, labels = np.unique(clusters), _curation(folder, file)
    kept = _curated([labels.get(int(each), "unsorted") for each in numbers], "noise", hints, findings)

    def load() -> Values:
        order = np.argsort(clusters, kind="stable")
        parts = np.split(np.ravel(times.load())[order], np.searchsorted(clusters[order], numbers[1:]))
        return [part for part, is_kept in zip(parts, kept, strict=True) if is_kept]

    settings = _member(folder, "params.py", file)
    rate = _RATE.search(_text(settings)) if settings else None
    names = [str(each) for each in numbers[kept]]
    return [
        replace(
            times,
            load=load,
            unit="samples",
            rate=float(rate[1]) if rate else None,
            cell_names=names,
            is_events=True,
        )
    ]


def _curation(folder: Path, file: str) -> dict[int, str]:
    labels: dict[int, str] = {}
    for name, heading in _CURATIONS.items():
        # Before anything is labelled, there is only a header.
        if (path := _member(folder, name, file)) and re.search(r"\d", _text(path)):
            table = read_text(path, f"{name} in {file}", replace(_DETECT_ALL, names=("cluster_id",)))
            # Kilosort's own copy of the groups keeps its heading.
            column = next((each for each in (heading, "KSLabel") if table.has(each)), None)
            if not (column and table.has("cluster_id")):
                raise MlpwsError(
                    f"{table.file} lacks the columns cluster_id and {heading}; save it with phy."
                )
            clusters, words = (table.load(table.find(each, "path")) for each in ("cluster_id", column))
            codes, names = encode_labels(np.asarray(words))
            numbers = to_floats(np.asarray(clusters), "cluster_id")
            labels |= {
                int(number): names[code].lower()
                for number, code in zip(numbers, codes, strict=True)
                if code >= 0
            }
    return labels


def _traces(folder: Path, file: str, hints: Hints, findings: list[Finding]) -> list[Variable]:
    arrays = [each for name in ("F", "spks", "Fneu") if (each := _array(folder, name, file))]
    if not arrays:
        return []
    kept: Flags | slice = slice(None)
    if verdicts := _array(folder, "iscell", file):
        is_cell = np.asarray(Contents(file, []).load(verdicts))[:, 0] > 0
        kept = _curated(["cell" if each else "other" for each in is_cell], "other", hints, findings)

    def load(array: Variable) -> Values:
        return np.asarray(array.load())[kept].T

    return [replace(each, load=partial(load, each), is_one_recording=True) for each in arrays]


def _curated(labels: list[str], bad: str, hints: Hints, findings: list[Finding]) -> Flags:
    """By default all but those with the `bad` label."""
    wanted = [each.lower() for each in hints.quality] if hints.quality else sorted(set(labels) - {bad})
    kept = np.isin(labels, wanted)
    if not kept.any():
        raise MlpwsError(
            f"No cell is labelled {' or '.join(map(quoted, wanted)) or 'as usable'}; "
            f"choose {Option('dataset.quality')} from "
            f"{listed(sorted(set(labels)))}."
        )
    if not kept.all():
        cause = f"Kept the {kept.sum()} of {len(kept)} cells that are labelled {listed(wanted)}"
        numbers: dict[str, float] = {"kept": int(kept.sum()), "cells": len(kept)}
        findings.append(
            Finding("curated", cause, f"{Option('dataset.quality')} chooses others", numbers, is_note=True)
        )
    return kept
