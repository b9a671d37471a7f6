"""What makes two jobs the same job."""

from pathlib import Path

from mlpws.data.dataset import Dataset
from mlpws.digests import code_digest, digest
from mlpws.settings.models import SavedModel
from mlpws.settings.run import RunSettings


def job_identity(settings: RunSettings, data: Dataset) -> str:
    """The data enter as they were read, so a changed file is noticed whatever its name, size or date."""
    trials = [part for split in data.folds for part in split.parts]
    if data.repeats and settings.task.uses_repeats:
        trials.append(data.repeats())
    return digest(
        code_digest(),
        settings.model_dump_json(exclude={"logger", "checkpoint_seconds"}),
        [part.digest for part in trials],
        (data.dt, data.hold, data.input_is_exact, data.response_names, data.warnings),
        *(path.read_bytes() for path in saved_model_files(settings)),
    )


def saved_model_files(settings: RunSettings) -> list[Path]:
    if not isinstance(settings.model, SavedModel):
        return []
    path = settings.model.path
    return [path] if path.is_file() else sorted(path.glob("model*.safetensors"))
