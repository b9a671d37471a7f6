"""The exact marginal of a linear Gaussian channel over a linear Gaussian input."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
import scipy.sparse

from mlpws.core.arrays import Floats, triangular_root
from mlpws.core.trials import Trials
from mlpws.models.channels.linear_form import LinearForm, linear_form_of
from mlpws.models.laws.cues import Cued, Cues
from mlpws.models.laws.regressed import RegressedProcess
from mlpws.models.laws.state_space import StateSpaceProcess
from mlpws.runtime.abandoning import stop_if_abandoned
from mlpws.smc.covariates import covariate_trials
from mlpws.smc.filter import FilterTrace, ParticleFilter

# Components of the state, beyond which particles are quicker. A step costs their cube.
_MOST_STATE_SIZE = 600


@dataclass(frozen=True)
class KalmanFilter:
    """A Kalman filter whose state is the input process's own, and the inputs that the channel still remembers.

    It carries a square root of the covariance, which stays accurate for smooth inputs and faint noise. Covariates
    that the input drives are further outputs, on which it conditions after it has scored the response.
    """

    process: StateSpaceProcess | RegressedProcess
    form: LinearForm
    cues: Cues | None = None
    channel: object = None  # the one whose linear form this is
    covariate_form: LinearForm | None = None  # of those covariates' channel
    name = "kalman"

    @classmethod
    def instead_of(cls, particle_filter: ParticleFilter, trials: Trials) -> "KalmanFilter | None":
        """Return the exact filter for what this particle filter would estimate, or None if that is not linear.

        Held frames give None too, since every trial would then have a covariance of its own.
        """
        inputs = trials.s.shape[2]
        process = particle_filter.process
        cues = None
        if isinstance(process, Cued):
            cues = process.cues
            process = process.inner
        form = _form_in_stimulus(particle_filter.channel, trials)
        if (
            form is None
            or not isinstance(process, StateSpaceProcess | RegressedProcess)
            or trials.frames is not None
        ):
            return None
        covariate_form = None
        if particle_filter.covariate_channel:
            covariate_form = _form_in_stimulus(particle_filter.covariate_channel, covariate_trials(trials))
            if covariate_form is None:
                return None
        form = replace(form, noise_root=form.noise_root / math.sqrt(particle_filter.power))
        kernel, _, _ = _stacked([form, covariate_form] if covariate_form else [form])
        if process.state_size + kernel.shape[1] - inputs > _MOST_STATE_SIZE:
            return None
        return cls(process, form, cues, particle_filter.channel, covariate_form)

    def run(self, trials: Trials) -> FilterTrace:
        if trials.skipped is not None and len(trials) > 1:  # which then have covariances of their own
            return FilterTrace.joined([self.run(trials[index : index + 1]) for index in range(len(trials))])
        warmup = trials.warmup
        skipped = np.zeros(trials.length, bool) if trials.skipped is None else trials.skipped[0, warmup:]
        process, form = self.process, self.form
        steps = process.kalman_steps
        forms, observed = [form], [trials]
        if self.covariate_form:
            forms.append(self.covariate_form)
            observed.append(covariate_trials(trials))
        kernel, decays, noise_root = _stacked(forms)
        _, scored, inputs = form.kernel.shape  # the first `scored` outputs are the response
        outputs, hidden = len(kernel), process.state_size
        remembered = kernel.shape[1] - len(decays) - inputs
        reading = _reading(kernel, decays, inputs, remembered)
        # What the channels leave unexplained of each output, given the recorded input.
        noises = [each.noise(own.for_channel.s, own.x) for each, own in zip(forms, observed, strict=True)]
        noise = np.concatenate(noises, axis=2)[:, warmup:]

        def read(value: Floats, past: Floats) -> tuple[Floats, Floats]:
            """Return the channel's response to one more input, and the lags and traces that it then keeps."""
            both = reading @ np.concatenate([value, past])
            return both[:outputs], both[outputs:]

        def moved(state: Floats, innovation: Floats, step: int) -> Floats:
            """Return the response and the next state. Each column is one trial's mean, or one column of the root."""
            observation, transition = process.dynamics(step)
            response, past = read(observation @ state[:hidden] + innovation, state[hidden:])
            return np.concatenate(
                [response, transition @ state[:hidden] + steps.gain[step] @ innovation, past]
            )

        # The warm-up is known, so only the scored steps' inputs count, as deviations from the process's mean.
        recorded: Floats = np.zeros((remembered + len(decays), len(trials)))
        mean = np.vstack([process.start(trials.s[:, :warmup]).prediction.T, recorded])
        root: Floats = np.zeros((len(mean), 0))
        log_marginal = np.empty((len(trials), trials.length))
        rows = self.cues.rows(trials) if self.cues else None
        own_noise = np.pad(noise_root, ((0, len(mean)), (0, 0)))
        joint = root  # the root of the joint covariance of the next response and the next state
        is_settled = False
        for t in range(trials.length):
            stop_if_abandoned()
            step = min(warmup + t, len(steps.gain) - 1)
            # Predict the covariance, which all trials share. Once it has settled, it is the same at every step.
            if not is_settled or skipped[t]:
                innovation = np.hstack([np.zeros((inputs, root.shape[1])), steps.root[step]])
                spread = moved(np.hstack([root, np.zeros((len(root), inputs))]), innovation, step)
                before, joint = joint, triangular_root(np.hstack([own_noise, spread]))
                whitener, _ = _whitener(joint[:outputs, :outputs])
                _, peak = _whitener(joint[:scored, :scored])
                is_settled = (
                    step == len(steps.gain) - 1 and not skipped[t] and _is_same(before, joint, outputs)
                )
            # Predict each trial's mean.
            drive: Floats = np.zeros((len(trials), inputs))
            if rows is not None and isinstance(process, RegressedProcess):
                drive = process.drive(rows[:, warmup + t].reshape(len(trials), -1), step)
            expected = moved(mean, drive.T, step)
            response, recorded = read((trials.s[:, warmup + t] - process.mean).T, recorded)
            if skipped[t]:
                log_marginal[:, t] = 0
                mean = expected[outputs:]
                root = triangular_root(spread[outputs:])
                continue
            # Score the response, and condition the state on it.
            residual = response + noise[:, t].T - expected[:outputs]
            surprise = whitener @ residual
            log_marginal[:, t] = peak - 0.5 * np.square(surprise[:scored]).sum(axis=0)
            mean = expected[outputs:] + joint[outputs:, :outputs] @ surprise
            root = joint[outputs:, outputs:]
        whitener, peak = _whitener(form.noise_root)
        log_conditional = peak - 0.5 * np.square(noise[..., :scored] @ whitener.T).sum(axis=2)
        return FilterTrace.exact(log_marginal, np.where(skipped, 0, log_conditional))


def _form_in_stimulus(channel: object, trials: Trials) -> LinearForm | None:
    """Return a channel's linear form, if it has one, without the weights of the covariates.

    Those are known, so they move the recorded and the expected response alike.
    """
    inputs = trials.s.shape[2]
    form = linear_form_of(channel, inputs + trials.covariates.shape[2])
    if form is None:
        return None
    return replace(form, kernel=form.kernel[..., :inputs], trace_weights=form.trace_weights[..., :inputs])


def _stacked(forms: Sequence[LinearForm]) -> tuple[Floats, Floats, Floats]:
    """Join forms into one with all their outputs, each of which keeps its own traces.

    Returns:
        The weights of each output on all lags and then all traces of the input, the decay of each of those traces,
        and the root of the noise.
    """
    lags, inputs = max(len(each.kernel) for each in forms), forms[0].kernel.shape[2]
    on_lags = [
        np.hstack([*np.pad(each.kernel, ((0, lags - len(each.kernel)), (0, 0), (0, 0)))]) for each in forms
    ]
    on_traces = [np.hstack([each.noise_root[:, :0], *each.trace_weights]) for each in forms]
    return (
        np.hstack([np.vstack(on_lags), scipy.linalg.block_diag(*on_traces)]),
        np.concatenate([each.decays for each in forms]).repeat(inputs),
        scipy.linalg.block_diag(*(each.noise_root for each in forms)),
    )


def _reading(kernel: Floats, decays: Floats, inputs: int, remembered: int) -> scipy.sparse.csr_array:
    """Return the matrix from an input and the lags and traces before it, to the response and those after it."""
    recent = np.eye(inputs + remembered, kernel.shape[1])
    traces = np.tile(recent[:inputs], (len(decays) // inputs, 1))
    traces[:, len(recent) :] = np.diag(decays)
    return scipy.sparse.csr_array(
        np.vstack([kernel @ np.vstack([recent, traces]), recent[:remembered], traces])
    )


def _is_same(before: Floats, joint: Floats, outputs: int) -> bool:
    """Whether the filter's gain and its covariance have stopped changing, but for rounding."""
    sizes = np.abs(joint).max(axis=1, keepdims=True)
    return bool(
        before.shape == joint.shape
        and (np.abs(joint - before)[:, :outputs] <= 1e-12 * sizes).all()
        and (np.abs(joint @ joint.T - before @ before.T) <= 1e-12 * sizes * sizes.T).all()
    )


def _whitener(root: Floats) -> tuple[Floats, float]:
    """Return the inverse of a lower triangular root, and ln of the highest density of N(0, root root^T)."""
    inverse, is_singular = scipy.linalg.lapack.dtrtri(root, lower=True)
    if is_singular:
        raise np.linalg.LinAlgError("The response has no noise.")
    return inverse, -float(np.log(np.abs(root.diagonal()) * math.sqrt(2 * math.pi)).sum())
