"""Reading the results for spiking cells: their rates, and a model's check on repeats."""

from mlpws.io.reporting.quoting import is_quotable
from mlpws.io.results.loading.release_0_4 import OldReport, findings_in
from mlpws.io.results.loading.saved_files import SavedFiles
from mlpws.io.results.loading.training import read_estimate, trained_fields
from mlpws.questions.cells.rates_result import CellRates, SubsetRate
from mlpws.questions.cells.validation_result import ValidationResult
from mlpws.runtime.resuming.status import RESULT_FILE

_MEASURES = "mean_r_ratio", "reliable_cells", "mean_bits_per_spike", "runaway_repeats"


def read_cell_rates(files: SavedFiles) -> CellRates:
    stored, population, cells = files.summary("redundancy"), read_estimate(files), {}
    for name in files.table("cells", text=("cell",))["cell"]:
        part, log = files.within(f"cells/{name}"), population._origin.log.within(f"cells/{name}")
        cells[name] = read_estimate(part)
        # The task wrote each cell's files as it went, so `save` expects them in the log.
        cells[name]._origin.log.replay(log)
        cells[name].publish(log)
    totals = ["sum_bits", "sum_bits_stderr", "redundancy", "redundancy_stderr"]
    # Release 0.4 counted estimates with `trust: no` in these, which are then not to be quoted.
    if "left_out" not in stored and not all(map(is_quotable, cells.values())):
        totals = []
    elif not is_quotable(population):
        totals = ["sum_bits", "sum_bits_stderr"]
    sizes = files.table("sizes").itertuples(index=False) if files.has("sizes.csv") else ()
    return CellRates.extending(
        population,
        [],
        cells=cells,
        by_size={size: SubsetRate(*rate) for size, *rate in sizes},
        validation=read_validation(files) if files.has("validation.json") else None,
        **{name: stored.get(name) for name in totals},
    )


def read_validation(files: SavedFiles) -> ValidationResult:
    stored, trained = files.summary("validation"), trained_fields(files)
    if "findings" not in stored:
        report = OldReport.of(files)
        if files.has(RESULT_FILE):  # the report is then of that estimate
            report = OldReport([], report.dataset)
        stored |= report.shared_fields() | {"n_repeats": report.count_of("repeats")}
    return ValidationResult(
        findings=findings_in(stored),
        rasters=files.table("rasters", text=("cell",)),
        psths=files.table("psth", text=("cell",)),
        training_size=files.table("training_size") if files.has("training_size.csv") else None,
        val_loss=trained["val_loss"],
        _cells=files.table("validation", text=("cell",)),
        _origin=trained["_origin"],
        **{name: stored[name] for name in ("dataset", "simulated", "n_repeats", *_MEASURES)},
    )
