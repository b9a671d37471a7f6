"""Fitting a small network to all its samples at once, by L-BFGS."""

import copy
from collections.abc import Callable

import numpy as np
import scipy.optimize
import torch
from torch import Tensor, nn
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from mlpws.core.arrays import Floats
from mlpws.runtime.abandoning import stop_if_abandoned

_STEPS_A_ROUND = 10  # of L-BFGS, between two validations
_TRIAL_ROUNDS = 2  # after which a fit has to have reached its goal
_WALL = 1e3  # nats a step; stands for a loss that is not finite, from which the line search then steps back


def descend(
    module: nn.Module,
    objective: Callable[[], Tensor],
    validate: Callable[[], float],
    rounds: int,
    patience: int,
    least_gain: float,
    goal: float = torch.inf,
) -> float:
    """Leave `module` with the weights that validated best, and return that loss.

    It stops when `patience` rounds in a row have not won `least_gain`, or if the first rounds miss the loss `goal`.
    """
    weights = [each for each in module.parameters() if each.requires_grad]
    best, kept = validate(), copy.deepcopy(module.state_dict())
    failures = steps = 0

    def move_to(point: Floats) -> None:
        vector_to_parameters(torch.tensor(point, dtype=torch.float32), weights)

    @torch.enable_grad()
    def value_and_slope(point: Floats) -> tuple[float, Floats]:
        stop_if_abandoned()
        move_to(point)
        if (loss := objective()).isfinite():
            slope = torch.cat([each.flatten() for each in torch.autograd.grad(loss, weights)])
            return loss.item(), slope.double().nan_to_num().numpy()
        return _WALL, np.zeros_like(point)

    def end_round(point: Floats) -> None:
        nonlocal best, kept, failures
        move_to(point)
        loss = validate()
        failures = 0 if loss < best - least_gain else failures + 1
        if loss < best:
            best, kept = loss, copy.deepcopy(module.state_dict())

    def after_step(point: Floats) -> None:
        nonlocal steps
        steps += 1
        if steps % _STEPS_A_ROUND == 0:
            end_round(point)
            if failures == patience or (steps == _TRIAL_ROUNDS * _STEPS_A_ROUND and best > goal):
                raise StopIteration

    if rounds:
        start = parameters_to_vector(weights).detach().double().numpy()
        options = {"maxiter": rounds * _STEPS_A_ROUND, "maxcor": 12, "ftol": 0, "gtol": 1e-7}
        found = scipy.optimize.minimize(
            value_and_slope, start, (), "L-BFGS-B", True, callback=after_step, options=options
        )
        if steps % _STEPS_A_ROUND or not steps:
            end_round(found.x)
    module.load_state_dict(kept)
    return best
