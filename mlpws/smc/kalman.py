"""The exact marginal of a linear Gaussian channel over a linear Gaussian input."""

import math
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
from mlpws.smc.filter import FilterTrace, ParticleFilter

# Components of the state, beyond which particles are quicker. A step costs their cube.
_MOST_STATE_SIZE = 600


@dataclass(frozen=True)
class KalmanFilter:
    """A Kalman filter whose state is the input process's own, and the inputs that the channel still remembers.

    It carries a square root of the covariance, which stays accurate for smooth inputs and faint noise.
    """

    process: StateSpaceProcess | RegressedProcess
    form: LinearForm
    cues: Cues | None = None
    channel: object = None  # the one whose linear form this is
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
        form = linear_form_of(particle_filter.channel, inputs + trials.covariates.shape[2])
        if (
            form is None
            or not isinstance(process, StateSpaceProcess | RegressedProcess)
            or trials.frames is not None
        ):
            return None
        size = process.state_size + (len(form.kernel) - 1 + len(form.decays)) * inputs
        # Covariates are known, so they move the recorded and the expected response alike.
        form = replace(
            form,
            kernel=form.kernel[..., :inputs],
            trace_weights=form.trace_weights[..., :inputs],
            noise_root=form.noise_root / math.sqrt(particle_filter.power),
        )
        return cls(process, form, cues, particle_filter.channel) if size <= _MOST_STATE_SIZE else None

    def run(self, trials: Trials) -> FilterTrace:
        if trials.skipped is not None and len(trials) > 1:  # which then have covariances of their own
            return FilterTrace.joined([self.run(trials[index : index + 1]) for index in range(len(trials))])
        warmup = trials.warmup
        skipped = np.zeros(trials.length, bool) if trials.skipped is None else trials.skipped[0, warmup:]
        process, form = self.process, self.form
        steps = process.kalman_steps
        lags, outputs, inputs = form.kernel.shape
        hidden = process.state_size
        remembered = (lags - 1) * inputs
        decays = form.decays.repeat(inputs)
        reading = _reading(np.hstack([*form.kernel, *form.trace_weights]), decays, inputs, remembered)
        # What the channel leaves unexplained of each response, given the recorded input.
        noise = form.noise(trials.with_covariates(trials.s), trials.x)[:, warmup:]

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
        own_noise = np.pad(form.noise_root, ((0, len(mean)), (0, 0)))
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
                whitener, peak = _whitener(joint[:outputs, :outputs])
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
            log_marginal[:, t] = peak - 0.5 * np.square(surprise).sum(axis=0)
            mean = expected[outputs:] + joint[outputs:, :outputs] @ surprise
            root = joint[outputs:, outputs:]
        whitener, peak = _whitener(form.noise_root)
        log_conditional = peak - 0.5 * np.square(noise @ whitener.T).sum(axis=2)
        return FilterTrace.exact(log_marginal, np.where(skipped, 0, log_conditional))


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
