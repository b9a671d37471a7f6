"""The one error that users are meant to meet."""

from collections.abc import Iterator
from contextlib import contextmanager


class MlpwsError(ValueError):
    """Bad input or a failed run. The message is one sentence that names the cause.

    Examples:
        >>> try:
        ...     mlpws.simulate("example2", n_test=1)
        ... except mlpws.MlpwsError as error:
        ...     print(error)
        n_test=1 is not possible: it should be greater than or equal to 2.
    """


class OutOfMemoryError(MlpwsError, MemoryError):
    """A lack of memory, which a program can catch as an `MlpwsError` or as a `MemoryError`."""


@contextmanager
def explaining_memory() -> Iterator[None]:
    """Turn a `MemoryError` into an error that says what to do."""
    try:
        yield
    except MemoryError as error:
        if isinstance(error, MlpwsError):
            raise
        raise OutOfMemoryError(
            f"There is not enough memory for these data ({str(error).rstrip('.') or 'an array did not fit'}); use a "
            "shorter part of the recording, coarser steps, or fewer columns or particles."
        ) from None
