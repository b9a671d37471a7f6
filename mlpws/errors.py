"""The one error that users are meant to meet."""


class MlpwsError(ValueError):
    """Bad input or a failed run. The message is one sentence that names the cause."""
