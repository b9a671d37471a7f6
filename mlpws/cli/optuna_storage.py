"""The database in which a search can keep its trials."""

from mlpws.core.errors import MlpwsError


def prepare_storage(url: str) -> None:
    """Create Optuna's tables in the database, unless it has them.

    Hydra's sweeper needs Optuna 2, which never commits the version of new tables, and then fails to find it.
    """
    from optuna.storages import RDBStorage
    from sqlalchemy.exc import SQLAlchemyError

    try:
        RDBStorage(url, engine_kwargs={"isolation_level": "AUTOCOMMIT"}).engine.dispose()
    except (SQLAlchemyError, ImportError, RuntimeError) as error:
        cause = str(error).splitlines()[0].partition(". ")[0].rstrip(".")
        raise MlpwsError(
            f"Optuna cannot use hydra.sweeper.storage ({cause}); name a new file in a directory that exists, "
            "as in hydra.sweeper.storage=sqlite:///search.db."
        ) from error
