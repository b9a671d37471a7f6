"""A sweep whose jobs share the targets of one network, as one result."""

from mlpws.api.loading import load_result
from mlpws.cli.sweeps.directory import SweepDirectory
from mlpws.cli.sweeps.table import JOINED_FOLDER, SweepTable
from mlpws.io.reporting.summary import format_rows


def join_parts(sweep: SweepDirectory, table: SweepTable) -> None:
    """Save and show the whole network, if the jobs differ only in `task.part` and all have finished."""
    if table.swept != ["task.part"] or len(table.finished) < len(table.rows):
        return
    from mlpws.problems.connectivity.result import joined

    whole = joined([load_result(sweep.path / row["job"]) for row in table.rows])
    directory = sweep.path / JOINED_FOLDER
    whole.save(directory)
    print(
        format_rows(whole.title(), [*whole.rows(), ("Files", f"{directory} (open report.html)")]), flush=True
    )
