"""From the composed config to settings, or to one sentence on what is wrong."""

from typing import Any

from mlpws.core.errors import MlpwsError
from mlpws.settings.run import TOP_LEVEL, RunSettings


def validated(config: dict[str, Any]) -> RunSettings:
    """Return the settings of a resolved config, or raise an MlpwsError that names the key as it was typed."""
    dataset = config.get("dataset")
    if not isinstance(dataset, dict):
        raise MlpwsError("A run needs a dataset; choose one with dataset=....")
    for key in TOP_LEVEL:
        if key in dataset:
            raise MlpwsError(f"There is no option dataset.{key}; did you mean {key}?")
    nested = {key: value for key, value in config.items() if key not in TOP_LEVEL}
    nested["dataset"] = dataset | {key: config[key] for key in TOP_LEVEL if key in config}
    return RunSettings.checked(nested, _as_typed)


def _as_typed(key: str) -> str:
    short = key.removeprefix("dataset.")
    return short if short in TOP_LEVEL else key
