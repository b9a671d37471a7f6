"""Hidden layers on a response of several columns."""

import numpy as np
import pytest

import mlpws
from mlpws.core.trials import Trials
from mlpws.models.channels.scored import step_scores


@pytest.mark.parametrize("output", ["gaussian", "skewed"])
def test_layers_find_an_interaction_in_one_column_and_leave_the_idle_ones_alone(output):
    rng = np.random.default_rng(0)
    s, x = rng.normal(size=(400, 10, 2)), rng.normal(size=(400, 10, 10))
    x[..., 0] += s[..., 0] * np.tanh(2 * s[..., 1])
    reach = {"output": output, "rank": 0, "stimulus_lags": 1, "history_lags": 1, "traces": 0}
    test = Trials(s[200:], x[200:], np.arange(200))
    scores = {}
    for name in ("glm", "mlp"):
        channel = mlpws.fit(s[:200], x[:200], model={"name": name, **reach}).channels[0].channel
        scores[name] = step_scores(channel, test).mean()
    # The true channel gains half of ln(1 + the variance of the interaction).
    assert scores["mlp"] - scores["glm"] > 0.4 * 0.5 * np.log1p(np.mean(np.tanh(2 * s[..., 1]) ** 2))
