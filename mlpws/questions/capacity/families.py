"""Which inputs a capacity search chooses among."""

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.models.laws.free_spectrum import CYCLES, FreeSpectrum
from mlpws.models.laws.power import density_of, gaussian_part, measured_density
from mlpws.models.laws.search_family import InputFamily, SwitchingInput
from mlpws.models.laws.warped import warp_of, warped_paths
from mlpws.models.outputs.kinds import FEW_LEVELS
from mlpws.problems.series.dataset import Dataset
from mlpws.questions.capacity.familiarity import MOST_CONCENTRATION
from mlpws.questions.generate import Stimulus
from mlpws.settings import inputs
from mlpws.settings.run import JobSettings
from mlpws.settings.tasks.generating import CapacityTask

Family = InputFamily | FreeSpectrum


def family_for(data: Dataset, settings: JobSettings, task: CapacityTask, experiment: Stimulus) -> Family:
    """Return the family that the task names, or else the experiment's own."""
    declared, recorded = settings.input, data.folds[0].train.frame_values
    base: inputs.GaussianInput | SwitchingInput
    if task.family == "spectrum":
        return _free_spectrum(experiment, recorded, is_learned=settings.estimator.channel == "learned")
    if isinstance(declared, SwitchingInput) and task.family in (None, declared.name):
        base = declared
    elif task.family:
        base = _switching_input(task.family, recorded, experiment.hold, data.dt)
    else:
        base = _gaussian_input(declared, experiment, data.dt)
    return InputFamily.around(base, declared, experiment.process, task.axes, data.dt)


def stimulus_at(family: Family, point: Floats) -> Stimulus:
    """Return one input of a family. Its `point` is a share of each axis, or the shape of a free spectrum."""
    return Stimulus(family.process_at(point), family.hold)


def _gaussian_input(
    declared: inputs.InputSettings, experiment: Stimulus, dt: float | None
) -> inputs.GaussianInput:
    """Return a declared input that has parameters to vary, or else an AR(2) oscillator in the experiment's frames."""
    if gaussian_part(experiment.process) is None:
        raise MlpwsError(
            "This input is not Gaussian, and has no parameters to vary; name the inputs to choose among, as in "
            f"{Option('task.family', 'telegraph')}. For doses, give a row for each cell and set "
            f"{Option('dataset.layout', ['trial', 'time'])}."
        )
    if isinstance(declared, inputs.ArInput | inputs.ArmaInput | inputs.OuInput | inputs.OuSumInput):
        return declared
    return inputs.OscillatorInput(
        frequency=getattr(declared, "frequency", 0.015 / (dt or 1.0)),
        damping=getattr(declared, "damping", 1.0),
        form="ar2",
        features=experiment.process.dimension,
        hold=declared.hold if isinstance(declared, inputs.Declared) else experiment.hold,
    )


def _switching_input(name: str, recorded: Floats, hold: float, dt: float | None) -> SwitchingInput:
    """Return an input among the recorded levels. A continuous stimulus gives two levels of its mean and power."""
    if name == "pulses":
        raise MlpwsError(
            f"Pulses need their shortest times, which the search keeps; declare them with {Option('input', 'pulses')}."
        )
    levels = np.unique(recorded)
    if len(levels) > FEW_LEVELS:
        levels = recorded.mean() + recorded.std() * np.array([-1, 1])
    features, frame = recorded.shape[2], (dt or 1.0) * hold
    if name == "levels":
        return inputs.LevelsInput(levels=tuple(levels.tolist()), features=features, hold=hold)
    ends = float(levels[0]), float(levels[-1])
    return inputs.TelegraphInput(levels=ends, dwell=(frame, frame), features=features, hold=hold)


def _free_spectrum(experiment: Stimulus, recorded: Floats, is_learned: bool) -> FreeSpectrum:
    """Return the inputs of the experiment's power. A learned channel gets none far above the recorded spectrum."""
    process = experiment.process
    if process.dimension > 1:
        raise MlpwsError(
            f"{Option('task.family', 'spectrum')} shapes one signal, and this stimulus has {process.dimension} "
            "features; leave the family out to vary them all alike."
        )
    recorded = warped_paths(warp_of(process), recorded)
    mean, variance = recorded.mean(), recorded.var()
    if gaussian := gaussian_part(process):
        mean, variance = gaussian.mean[0], gaussian.variance[0]
    own, seen = density_of(process, CYCLES), measured_density(recorded, CYCLES)[0]
    ceiling = MOST_CONCENTRATION * seen / seen.mean() if is_learned else np.full(len(CYCLES), np.inf)
    return FreeSpectrum(
        process, float(mean), float(variance**0.5), experiment.hold, own / own.mean(), ceiling
    )
