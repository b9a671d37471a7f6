"""From settings to an input process, which takes one step a frame."""

import numpy as np
import scipy.linalg

from mlpws.arrays import Floats
from mlpws.inputs import families
from mlpws.inputs.markov import MarkovProcess
from mlpws.inputs.state_space import StateSpaceProcess
from mlpws.settings import inputs


def declared_process(settings: inputs.DeclaredInput, dt: float | None) -> StateSpaceProcess | MarkovProcess:
    frame = (dt or 1.0) * settings.hold
    if isinstance(settings, inputs.DiscreteInput):
        return MarkovProcess(np.array(settings.levels), _transition(settings, frame), settings.features)
    return _gaussian(settings, frame).rescaled(1.0, settings.mean).copies(settings.features)


def _gaussian(settings: inputs.GaussianInput, frame: float) -> StateSpaceProcess:
    match settings:
        case inputs.WhiteInput():
            return families.autoregressive([], settings.std)
        case inputs.ArInput():
            return families.autoregressive(settings.coefficients, settings.noise_std, settings.zero_history)
        case inputs.ArmaInput():
            return families.arma(settings.coefficients, settings.noise_weights)
        case inputs.OuInput():
            return families.ornstein_uhlenbeck(settings.tau / frame, settings.std)
        case inputs.OuSumInput():
            tau, frame = np.array(settings.tau), settings.dt * settings.hold if settings.dt else frame
            process = families.ornstein_uhlenbeck_sum(
                list(tau / frame), list(settings.sigma * np.sqrt(tau / 2))
            )
            return process.rescaled(process.variance**-0.5) if settings.unit_variance else process
        case inputs.OscillatorInput():
            family = families.oscillator if settings.form == "exact" else families.matched_pole_oscillator
            return family(settings.frequency * frame, settings.damping).rescaled(settings.std)


def _transition(settings: inputs.DiscreteInput, frame: float) -> Floats:
    size = len(settings.levels)
    match settings:
        case inputs.LevelsInput():
            return np.tile(settings.probabilities or np.ones(size) / max(size, 1), (size, 1))
        case inputs.MarkovInput():
            return np.array(settings.transition)
        case inputs.TelegraphInput():
            up, down = (frame / dwell for dwell in settings.dwell)
            return scipy.linalg.expm(np.array([[-up, up], [down, -down]]))
