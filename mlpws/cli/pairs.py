"""`mlpws pairs A B C dataset.path=FILE`: a sweep with one job for each ordered pair of some signals."""

import itertools

from mlpws.core.errors import MlpwsError

_USAGE = "mlpws pairs SIGNAL SIGNAL [SIGNAL ...] [--conditional] dataset.path=FILE [other options]"


def pairs_arguments(words: list[str]) -> list[str]:
    """Return the arguments of the ordinary sweep that does what these words after `pairs` ask for."""
    signals = list(itertools.takewhile(lambda word: "=" not in word and not word.startswith("-"), words))
    rest = [word for word in words[len(signals) :] if word not in ("--conditional", "-m", "--multirun")]
    keys = {word.partition("=")[0] for word in rest}
    if len(set(signals)) < max(len(signals), 2) or keys & {"dataset.stimulus", "dataset.response"}:
        raise MlpwsError(f"Name two or more different signals, and no stimulus or response: {_USAGE}")
    usual = {"dataset": "file", "quantity": "transfer_entropy"}
    listed = ",".join("'{}'".format(name.replace("'", r"\'")) for name in signals)
    return [
        *(f"{key}={value}" for key, value in usual.items() if key not in keys),
        "hydra/sweeper=pairs",
        f"hydra.sweeper.signals=[{listed}]",
        f"hydra.sweeper.conditional={'--conditional' in words}",
        *rest,
        "-m",
    ]
