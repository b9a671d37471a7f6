"""From settings to an input process, which takes one step a frame."""

import numpy as np
import scipy.linalg  # and SciPy loads its slow `signal` only on use
import scipy.special

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.models.laws import families
from mlpws.models.laws.cues import Cued, Cues
from mlpws.models.laws.lattice import FLOOR, from_spectrum
from mlpws.models.laws.levels import Alphabet
from mlpws.models.laws.markov import Automaton, MarkovProcess, distinct_levels
from mlpws.models.laws.protocol import InputProcess
from mlpws.models.laws.regressed import RegressedProcess
from mlpws.models.laws.renewal import renewal
from mlpws.models.laws.shuffled import ShuffledBlocks
from mlpws.models.laws.state_space import StateSpaceProcess
from mlpws.models.laws.table import PathTable
from mlpws.models.laws.warped import PiecewiseWarp, WarpedProcess
from mlpws.settings import inputs

_LONGEST_DWELL = 100_000  # steps; a longer one most likely has the wrong unit


def declared_process(settings: inputs.DeclaredInput, dt: float | None) -> InputProcess:
    """Build the law that the user declared, for steps of `dt`."""
    frame = (dt or 1.0) * settings.hold
    match settings:
        case inputs.LoopInput():
            raise MlpwsError(
                f"{Option('input', 'loop')} is the controller of {Option('dataset', 'loop')} alone; "
                f"use {Option('input', 'controller')} or {Option('input', 'fitted')}."
            )
        case inputs.NetworkInput():
            raise MlpwsError(
                f"{Option('input', 'network')} is the law of {Option('dataset', 'network')} and "
                f"{Option('dataset', 'langevin')} alone."
            )
        case inputs.ControllerInput():
            return _controller(settings)
        case inputs.PulsesInput():
            return _pulses(settings, frame)
        case inputs.DosesInput():
            return _doses(settings, frame)
        case inputs.ShuffledInput():
            alphabet = Alphabet(distinct_levels(np.array(settings.levels)), settings.features)
            return ShuffledBlocks(alphabet, settings.aligned)
        case inputs.LevelsInput() | inputs.MarkovInput() | inputs.TelegraphInput():
            return MarkovProcess(np.array(settings.levels), _transition(settings, frame), settings.features)
    process = gaussian_process(settings, dt)
    if settings.marginal == "normal":
        return process
    standard, std = np.linspace(-6, 6, 4801), float(np.sqrt(process.variance[0]))
    normal = settings.mean + std * standard
    uniform = settings.mean + std * 12**0.5 * (scipy.special.ndtr(standard) - 0.5)
    played = uniform if settings.marginal == "uniform" else np.exp(normal)
    rising = np.diff(played, prepend=-np.inf) > 0
    return WarpedProcess(process, PiecewiseWarp([(played[rising], normal[rising])] * settings.features))


def gaussian_process(settings: inputs.GaussianInput, dt: float | None) -> StateSpaceProcess:
    """Build a declared Gaussian law, with its mean and an independent copy for each feature."""
    return (
        _gaussian(settings, (dt or 1.0) * settings.hold)
        .rescaled(1.0, settings.mean)
        .copies(settings.features)
    )


def _gaussian(settings: inputs.GaussianInput, frame: float) -> StateSpaceProcess:
    """Build the law of one feature about zero, for frames that last the time `frame`."""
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
        case inputs.FilteredInput():
            section = np.array(settings.numerator), np.array(settings.denominator)
            return families.filtered([section], FLOOR).rescaled(settings.noise_std)
        case inputs.ButterworthInput():
            cutoff = _in_cycles(settings.cutoff, frame, "cutoff", 0.5 - 1e-9)
            design = scipy.signal.butter(
                settings.order, cutoff, "band" if cutoff.ndim else "low", output="sos", fs=1
            )
            # Each section gets a gain near 1, so that all states are of like size.
            sections = [
                (b / np.abs(scipy.signal.freqz(b, a)[1]).max(), a) for b, a in design.reshape(-1, 2, 3)
            ]
            passes = 2 if settings.zero_phase else 1
            process = families.filtered(sections * passes, FLOOR)
            return process.rescaled(settings.std * process.variance**-0.5)
        case inputs.SpectrumInput():
            known = _in_cycles(settings.frequencies, frame, "frequencies", 0.5 + 1e-9)
            return from_spectrum(lambda cycles: np.interp(cycles, known, settings.power, 0, 0), settings.std)


def _in_cycles(frequencies: float | tuple[float, ...], frame: float, key: str, highest: float) -> Floats:
    """Convert frequencies to cycles a frame, and refuse them unless they rise and stay under the `highest`."""
    cycles = np.array(frequencies) * frame
    if cycles.max() > highest or (np.diff(cycles.ravel()) <= 0).any():
        raise MlpwsError(
            f"{Option(f'input.{key}')} has to rise, and to stay below half the sampling rate, which is {0.5 / frame:g}."
        )
    return cycles


def _controller(settings: inputs.ControllerInput) -> Cued:
    parts = settings.coefficients or (0.0,), (*settings.gains, settings.offset), (settings.noise_std,)
    on_values, on_cues, root = (np.array(each, float)[None, None] for each in parts)
    linear = RegressedProcess(on_values, on_cues, root, np.zeros(1), root[0, 0] ** 2)
    return Cued(linear, Cues(len(settings.gains), 1, has_covariates=False))


def _pulses(settings: inputs.PulsesInput, frame: float) -> Automaton:
    shortest = np.maximum(np.round(np.array(settings.shortest) / frame), 1)[:, None]
    longest = np.maximum(np.round(np.array(settings.longest or settings.shortest) / frame)[:, None], shortest)
    if longest.max() > _LONGEST_DWELL:
        raise MlpwsError(
            f"These pulses last more than {_LONGEST_DWELL:,} steps; check their unit, or set dt."
        )
    ages = np.arange(1, longest.max() + 1)
    left = longest - ages if settings.dwell is None else np.array(settings.dwell)[:, None] / frame - shortest
    alphabet = Alphabet(distinct_levels(np.array(settings.levels)), settings.features)
    return renewal(alphabet, (ages >= shortest) / (1 + left.clip(min=0)), 1 - np.eye(2))


def _doses(settings: inputs.DosesInput, frame: float) -> PathTable:
    start = round(settings.start / frame)
    stop = None if settings.stop is None else round(settings.stop / frame)
    if (stop or start) > _LONGEST_DWELL:
        raise MlpwsError(
            f"These doses come after more than {_LONGEST_DWELL:,} steps; check their unit, or set dt."
        )
    paths = np.full((len(settings.doses), (stop or start) + 1, 1), settings.baseline)
    paths[:, start:stop, 0] = np.array(settings.doses)[:, None]
    return PathTable(paths, np.array(settings.probabilities or np.full(len(paths), 1 / len(paths))))


def _transition(settings: inputs.ChainInput, frame: float) -> Floats:
    """Return the chances of going from each level to each other in one frame."""
    size = len(settings.levels)
    match settings:
        case inputs.LevelsInput():
            return np.tile(settings.probabilities or np.ones(size) / max(size, 1), (size, 1))
        case inputs.MarkovInput():
            return np.array(settings.transition)
        case inputs.TelegraphInput():
            up, down = (frame / dwell for dwell in settings.dwell)
            return scipy.linalg.expm(np.array([[-up, up], [down, -down]]))
