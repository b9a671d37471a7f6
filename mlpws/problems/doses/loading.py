"""Reading the results for a stimulus with one value a trial."""

from contextlib import suppress

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.curves import BITS_PER_NAT
from mlpws.core.dose_cells import Dose, DoseCells
from mlpws.io.results.estimate import Estimate
from mlpws.io.results.loading.release_0_4 import BareEstimate, OldReport, findings_in
from mlpws.io.results.loading.saved_files import SavedFiles
from mlpws.io.results.loading.training import origin_of, read_estimate
from mlpws.problems.doses.result import DoseCapacity, DoseDecoding, DoseEstimate
from mlpws.runtime.resuming.status import RESULT_FILE


def read_dose_estimate(files: SavedFiles) -> DoseEstimate:
    """Read back what a `DoseEstimate` or a `DoseCapacity` stored."""
    main = read_estimate(files)
    doses, told_apart = _matrix(files, "told_apart")
    if not main.is_capacity:
        counts = [round(share * main.n_trials) for share in (main.doses or {}).values()]
        return DoseEstimate.extending(main, [], _cells=_cells(doses, counts), _told_apart=told_apart)
    table = files.table("capacity")
    return DoseCapacity.extending(
        main,
        [],
        _cells=_cells(doses, table["cells"].tolist()),
        _told_apart=told_apart,
        probabilities=dict(zip(doses, table["probability"], strict=True)),
        experiment=_experiment(files, main),
    )


def read_dose_decoding(files: SavedFiles) -> DoseDecoding:
    """Read back what `DoseDecoding.publish` stored."""
    stored = files.summary("decoding")
    doses, confusion = _matrix(files, "confusion")
    if "findings" not in stored:  # release 0.4 kept these only in its report
        stored |= OldReport.of(files).shared_fields()
    decoded = None
    if files.has("decoded.csv"):
        decoded = np.array(files.table("decoded", text=("dose",))["dose"].tolist(), type(doses[0]))
    return DoseDecoding(
        doses=doses,
        confusion=confusion,
        decoded=decoded,
        findings=findings_in(stored),
        _origin=origin_of(files),
        **{name: stored[name] for name in ("accuracy", "accuracy_stderr", "n_cells", "model")},
    )


def _experiment(files: SavedFiles, main: Estimate) -> Estimate:
    """Read the estimate at the experiment's own shares, of which release 0.4 kept only two numbers."""
    part = files.within("experiment")
    if part.has(RESULT_FILE):
        return read_dose_estimate(part)
    stored = files.summary("capacity")
    bits, stderr = (stored[name] * BITS_PER_NAT for name in ("experiment_mi", "experiment_mi_stderr"))
    return BareEstimate.beside(main, bits, stderr, is_rate=False)


def _matrix(files: SavedFiles, name: str) -> tuple[tuple[Dose, ...], Floats]:
    """Read the doses and the numbers of a table with a row and a column for each dose."""
    table = files.table(name, text=("dose",))
    labels: tuple[Dose, ...] = tuple(table.pop("dose"))
    with suppress(ValueError):
        # A dose that is a number was written as Python writes it. "1" and "01" were names.
        if all(label == repr(float(label)) for label in labels):
            labels = tuple(map(float, labels))
    return labels, table.to_numpy(float)


def _cells(doses: tuple[Dose, ...], counts: list[int]) -> DoseCells:
    """Return so many cells of each dose, without their responses, which are not stored with a result."""
    return DoseCells(doses, np.repeat(np.arange(len(doses)), counts), np.zeros((sum(counts), 0, 0)))
