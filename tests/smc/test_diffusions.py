"""The filter of Langevin equations, against a Kalman filter on the same steps of linear ones."""

import numpy as np
import pytest

import mlpws
from mlpws.problems.mechanisms.sandwich import Sandwich
from mlpws.problems.mechanisms.terms import terms_for
from mlpws.settings.smc import Scheme
from tests.networks import check_sandwich

MUTUAL, TRANSFER = "mutual_information", "transfer_entropy"
# The drift of s, y and x in terms of those three, their noises, and the quantity.
CASES = {
    "hidden stage": ([[-1, 0, 0], [3, -2, 0], [0, 3, -1]], [1.4, 1, 1], MUTUAL),
    "stage without noise": ([[-1, 0, 0], [3, -2, 0], [0, 2, -1]], [1.4, 0, 1], MUTUAL),
    "hidden driver of a smooth stimulus": ([[-1, 2, 0], [0, -1, 0], [2, 0, -1]], [0, 1.4, 1], MUTUAL),
    "common driver": ([[-1, 2, 0], [0, -1, 0], [1, 2, -1]], [1, 1.4, 1], MUTUAL),
    "feedback": ([[-1, 0, -1], [3, -2, 0], [0, 3, -1]], [1.4, 1, 1], TRANSFER),
    "feedback from the stage": ([[-1, -1, 0], [3, -2, 0], [1, 3, -1]], [1.4, 1, 1], TRANSFER),
}


def log_forecasts(course, drift, noises, scored, given=()):
    """Each trial's log density of the steps of the `scored` columns, given their past and that of `given`."""
    values, step = course
    move, noise, seen = (
        np.eye(3) + step * np.array(drift),
        step * np.diag(np.square(noises)),
        [*scored, *given],
    )
    mean, spread, total = values[:, 0], np.zeros((3, 3)), 0
    for now in values.swapaxes(0, 1)[1:]:
        mean, spread = mean @ move.T, move @ spread @ move.T + noise
        errors, own = now - mean, spread[np.ix_(scored, scored)]
        total -= (
            np.sum(errors[:, scored] @ np.linalg.inv(own) * errors[:, scored], axis=1)
            + np.linalg.slogdet(own)[1]
        ) / 2
        gain = spread[:, seen] @ np.linalg.pinv(spread[np.ix_(seen, seen)])
        mean, spread = mean + errors[:, seen] @ gain.T, spread - gain @ spread[seen]
    return total


@pytest.mark.parametrize("name", CASES)
def test_the_bounds_lie_on_their_sides_of_the_kalman_filter_and_close_in_on_it(name):
    drift, noises, quantity = CASES[name]
    equations = {
        variable: {"drift": "{} * s + {} * y + {} * x".format(*row), "noise": noise}
        for variable, row, noise in zip("syx", drift, noises, strict=True)
    }
    sizes = {"duration": 4, "burn_in": 2, "dt": 0.5, "step": 0.07, "n_train": 2, "n_val": 2, "n_test": 60}
    data = mlpws.simulate("langevin", equations=equations, quantity=quantity, **sizes)._dataset
    course = data.test_paths.course(range(60))
    truth = -log_forecasts(course, drift, noises, [2])
    if name == "common driver":
        truth += log_forecasts(course, drift, noises, [0, 2]) - log_forecasts(course, drift, noises, [0])
    else:
        truth += log_forecasts(course, drift, noises, [2], given=[0])
    check_sandwich(Sandwich(terms_for(data), np.arange(1, 9), 0.5, 3, 2, Scheme()), data.test_paths, truth)
