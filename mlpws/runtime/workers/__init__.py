"""Long work on all cores, in the same way on every system. The number of workers never changes a result."""

from mlpws.runtime.processes import import_ahead
from mlpws.runtime.workers.copies import report
from mlpws.runtime.workers.cores import claimed_cores, usable_cores
from mlpws.runtime.workers.threads import expect_work, in_workers

__all__ = ["claimed_cores", "expect_work", "import_ahead", "in_workers", "report", "usable_cores"]
