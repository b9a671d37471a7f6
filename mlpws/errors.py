"""The one error that users are meant to meet."""


class MlpwsError(ValueError):
    """Bad input or a failed run. The message is one sentence that names the cause.

    Examples:
        >>> try:
        ...     mlpws.simulate("example2", n_test=1)
        ... except mlpws.MlpwsError as error:
        ...     print(error)
        n_test=1 is not possible: it should be greater than or equal to 2.
    """
