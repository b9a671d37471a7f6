"""Long work on all cores, while the calling thread stays free to take signals."""

from mlpws.workers.sharing import in_workers, single_threaded_blas
from mlpws.workers.threads import report, stop_if_abandoned

__all__ = ["in_workers", "report", "single_threaded_blas", "stop_if_abandoned"]
