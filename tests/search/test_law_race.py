"""Each kind of stimulus gets a law whose code length on new paths is close to the true entropy."""

import numpy as np
import pytest
import scipy.signal

from mlpws.core.errors import MlpwsError
from mlpws.core.trials import Trials
from mlpws.models.laws.declared import declared_process
from mlpws.models.laws.families import autoregressive, vector_autoregressive
from mlpws.models.laws.fitted import FittedLaw
from mlpws.models.laws.levels import Alphabet
from mlpws.models.laws.markov import Automaton, MarkovProcess
from mlpws.models.laws.protocol import path_log_prob, sample_paths
from mlpws.models.laws.warped import TimedWarp, WarpedProcess
from mlpws.models.solvers.laws.autoregressive import fit_autoregressive
from mlpws.search.laws.judge import LawJudge
from mlpws.search.laws.race import law_race
from mlpws.search.laws.scope import LawScope
from mlpws.settings import inputs


def draw(process, seed, trials=100, length=100):
    return sample_paths(process, trials, length, np.random.default_rng(seed))


def raced(make, **options):
    train, validation, test = (Trials(s := make(seed), s, np.arange(len(s))) for seed in range(3))
    judge = LawJudge(LawScope(train, validation, Trials.joined([train, validation, test]), **options))
    return judge, law_race(judge), test


def declared(settings):
    return declared_process(settings, None)


XOR = Automaton(
    Alphabet(np.array([0.0, 1.0]), 1),
    np.array([[0.9, 0.1], [0.1, 0.9], [0.1, 0.9], [0.9, 0.1], [0.5, 0.5]]),
    np.array([[0, 1], [2, 3], [0, 1], [2, 3], [0, 1]]),
)
RAMP = np.linspace(0, 1, 100)[:, None]
LAWS = {
    "AR(3)": autoregressive([0.5, -0.3, 0.2]).rescaled(1e-9, 1e-3),
    "AR(2)": vector_autoregressive(np.array([[[0.5, 0.3], [0, 0.2]], [[0, 0], [-0.4, 0.1]]]), np.eye(2)),
    "AR(1) of a rising transform": declared(inputs.OuInput(tau=4, marginal="log_normal")),
    "AR(0) of a rising transform": declared(inputs.WhiteInput(marginal="uniform")),
    "change within a trial": WarpedProcess(autoregressive([]), TimedWarp(4.0 * (RAMP > 0.5), 0.5 + RAMP)),
    "independent steps": MarkovProcess(np.array([0.0, 5.0]), np.array([[0.2, 0.8], [0.2, 0.8]])),
    "Markov steps": MarkovProcess(np.array([0.0, 5.0]), np.array([[0.6, 0.4], [0.2, 0.8]])),
    "a memory of 2 steps": XOR,
    "dwell times": declared(inputs.PulsesInput(shortest=(20, 3), longest=(24, 3))),
    "shuffled blocks": declared(inputs.ShuffledInput(levels=(1, 2, 3, 4, 5))),
    "a table of 3": declared(
        inputs.DosesInput(doses=(1, 2, 3), probabilities=(0.5, 0.3, 0.2), start=30, stop=60)
    ),
}


@pytest.mark.parametrize("name", LAWS)
def test_the_right_family_wins_and_codes_nearly_as_well_as_the_truth(name):
    judge, race, test = raced(lambda seed: draw(LAWS[name], seed))
    winner = race.winner
    assert name in winner.description
    truth = FittedLaw("true", LAWS[name], "mass" if winner.measure == "mass" else "mixed")
    # No family here has more than 300 parameters, each of which costs 1 / 2N nats a step.
    assert (judge.log_probs(truth, test) - judge.log_probs(winner, test)).mean() < 300 / 20_000
    assert not judge.beats(winner, truth)


def noise(seed):
    return np.random.default_rng(seed).normal(size=(100, 100, 1))


def logistic_map(seed):
    s = 0.02 * noise(seed)
    s[:, 0] = np.tanh(s[:, 0] * 50) * 0.7
    for t in range(1, 100):
        s[:, t] += 1 - 1.6 * np.minimum(s[:, t - 1] ** 2, 1.1)
    return s


def random_steps(seed):
    changes = np.random.default_rng(100 + seed).random((100, 100, 1)) < 0.1
    return np.take_along_axis(noise(seed), changes.cumsum(axis=1).clip(max=99), axis=1)


def test_the_network_learns_a_nonlinear_recursion():
    _, race, test = raced(logistic_map)
    entropy = 0.5 * np.log(2 * np.pi * np.e * 0.02**2)
    # An AR law is three nats a step worse.
    assert -path_log_prob(race.winner.process, test.s)[:, 1:].mean() == pytest.approx(entropy, abs=0.15)


def test_the_network_learns_values_that_are_held_for_random_times():
    _, race, test = raced(random_steps)
    drawn = draw(race.winner.process, 0)
    assert (np.diff(drawn, axis=1) != 0).mean() == pytest.approx(0.1, abs=4 * 0.3 * np.sqrt(2 / 10_000))
    assert drawn.std() == pytest.approx(test.s.std(), rel=0.15)


def test_a_band_limited_stimulus_gets_a_sharp_spectrum():
    design = scipy.signal.butter(12, 0.2, output="sos")
    _, race, _ = raced(
        lambda seed: scipy.signal.sosfilt(design, np.random.default_rng(seed).normal(size=(30, 900)))[
            :, 400:, None
        ]
    )
    passed, stopped = race.winner.process.spectrum(np.array([0.05, 0.2]))
    assert (passed, stopped < 1e-6) == (pytest.approx(1, rel=0.3), True)


def test_redundant_and_constant_features_have_a_law():
    judge, race, test = raced(lambda seed: np.dstack([s := noise(seed), 2 * s + 1, 0 * s]))
    drawn = draw(race.winner.process, 0)
    np.testing.assert_allclose(drawn[..., 1], 2 * drawn[..., 0] + 1, atol=0.01)
    assert np.isfinite(judge.log_probs(race.winner, test)).all()


def test_an_order_that_was_asked_for_is_the_only_entry():
    _, race, _ = raced(lambda seed: draw(LAWS["AR(1) of a rising transform"], seed), order=5)
    assert [each.fit.description for each in race.ranked] == ["AR(5)"]
    with pytest.raises(MlpwsError, match="too little training data"):
        fit_autoregressive(noise(0)[:2], noise(1), order=50)
