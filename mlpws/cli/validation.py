"""From the composed config to settings, or to one sentence on what is wrong."""

from typing import Any

from pydantic import ValidationError

from mlpws.errors import MlpwsError
from mlpws.settings.problems import explain_problem
from mlpws.settings.run import RunSettings

# These belong to the dataset, but are typed without a prefix.
_TOP_LEVEL = ("n_train", "n_val", "n_test", "length", "alpha", "beta", "gamma")


def validated(config: dict[str, Any]) -> RunSettings:
    dataset = config.get("dataset")
    if not isinstance(dataset, dict):
        raise MlpwsError("A run needs a dataset; choose one with dataset=....")
    for key in _TOP_LEVEL:
        if key in dataset:
            raise MlpwsError(f"There is no option dataset.{key}; did you mean {key}?")
    nested = {key: value for key, value in config.items() if key not in _TOP_LEVEL}
    nested["dataset"] = dataset | {key: config[key] for key in _TOP_LEVEL if key in config}
    try:
        return RunSettings.model_validate(nested)
    except ValidationError as error:
        raise MlpwsError(
            explain_problem(error, nested, {f"dataset.{key}": key for key in _TOP_LEVEL})
        ) from None
