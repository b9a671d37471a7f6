"""Reading what a run kept of its training, and with it an `Estimate` or a `FitResult`."""

from contextlib import suppress
from dataclasses import fields
from typing import Any

from mlpws.core.curves import Epoch
from mlpws.io.reporting.observer import RunLog
from mlpws.io.results.estimate import Estimate
from mlpws.io.results.fit import FitResult
from mlpws.io.results.loading.numbers import read_result
from mlpws.io.results.loading.release_0_4 import OldReport, findings_in
from mlpws.io.results.loading.saved_files import SavedFiles
from mlpws.io.results.outcome import Origin
from mlpws.io.storage import NetworkNeededError, TrainedChannel, load_channel
from mlpws.runtime.resuming.status import CONFIG_FILE


def read_estimate(files: SavedFiles) -> Estimate:
    """Read a result together with its channels."""
    result = read_result(files)
    return Estimate(
        **{part.name: getattr(result, part.name) for part in fields(result)}, **trained_fields(files)
    )


def trained_fields(files: SavedFiles) -> dict[str, Any]:
    """Return the `channels` and their `val_loss`, and an `_origin` from which `save` writes them again."""
    log = RunLog()
    channels = _channels(files)
    val_loss = None
    for epoch in _epochs(files):
        log.on_epoch(*epoch)
    for name, channel in channels.items():
        log.on_channel(name, channel)
    if files.still_has("fit.json"):
        fit = files.summary("fit")
        log.on_summary("fit", fit)
        val_loss = fit["val_loss"]
    return {"channels": tuple(channels.values()), "val_loss": val_loss, "_origin": origin_of(files, log)}


def origin_of(files: SavedFiles, log: RunLog | None = None) -> Origin:
    """Return what `save` needs to write a loaded result again."""
    config = ""
    if files.still_has(CONFIG_FILE):
        config = (files.directory / CONFIG_FILE).read_text("utf-8", errors="replace")
    return Origin(log or RunLog(), f"mlpws.load_result({str(files.directory)!r})", config)


def read_fit(files: SavedFiles) -> FitResult:
    """Read the result of training alone."""
    stored = files.summary("channel") if files.has("channel.json") else OldReport.of(files).shared_fields()
    return FitResult(
        dataset=stored["dataset"],
        model=stored["model"],
        findings=findings_in(stored),
        epochs=_epochs(files),
        **trained_fields(files),
    )


def _epochs(files: SavedFiles) -> list[Epoch]:
    if not files.still_has("training.csv"):
        return []
    return list(files.table("training", text=("model",)).itertuples(index=False, name=None))


def _channels(files: SavedFiles) -> dict[str, TrainedChannel]:
    """Load the channel of each fold, by its name. There are none if one is gone, or has a network of the user's."""
    names = ["model"] if files.has("model.safetensors") else []
    while files.has(f"model_fold{len(names) + 1}.safetensors"):
        names.append(f"model_fold{len(names) + 1}")
    with suppress(FileNotFoundError, NetworkNeededError):
        return {name: load_channel(files.checked(f"{name}.safetensors")) for name in names}
    return {}
