"""The scorecard's truths against other ways to them, and its bookkeeping."""

import sys

import numpy as np
import pytest

from benchmarks.scorecard import __main__ as scorecard
from benchmarks.scorecard import gaussian, markov, scoring, structured
from benchmarks.scorecard.scoring import Outcome
from mlpws.models.solvers.regression import Moments, lagged


def only(monkeypatch, module, table, name):
    monkeypatch.setattr(module, table, {name: getattr(module, table)[name]})


def test_a_linear_systems_rate_is_what_long_regressions_give(monkeypatch):
    only(monkeypatch, gaussian, "STIMULI", "smooth")
    only(monkeypatch, gaussian, "KERNELS", "leaky")
    for seed in range(3):
        recording = gaussian.linear_system(np.random.default_rng(seed))
        s, x, lags = recording.s[None], recording.x[None], 30
        moments = [Moments.of(lagged(each, lags + 1)) for each in (s, x, np.dstack([s, x]))]
        sizes = [len(each.mean) // (lags + 1) for each in moments]
        noises = [
            each.regression(size).log_noise - size * np.log1p(-size * lags / each.count)
            for each, size in zip(moments, sizes, strict=True)
        ]
        # Each direction that carries information adds at most one nat of spread a step.
        stderr = np.sqrt(s.shape[2] / s.shape[1]) / np.log(2)
        assert np.dot(noises, [1, 1, -1]) / np.log(4) == pytest.approx(recording.truth, abs=4 * stderr)


def test_the_forward_algorithm_gives_the_rate_of_a_binary_channel(monkeypatch):
    monkeypatch.setattr(markov, "DRIVES", {"reversals": markov.DRIVES["reversals"]})
    monkeypatch.setattr(markov, "_DRIVE_CHANCES", [1.0])
    monkeypatch.setattr(markov, "STEPS", 10)
    monkeypatch.setattr(markov, "one_of", lambda *_: 1)
    only(monkeypatch, markov, "TUNINGS", "straight")
    flips = {"flips": lambda y, past: (markov.scipy.stats.bernoulli, np.where(y > 0, 0.9, 0.1))}
    monkeypatch.setattr(markov, "NOISES", flips)
    truth = 1 + 0.1 * np.log2(0.1) + 0.9 * np.log2(0.9)
    stderr = 0.3 * np.log2(9) / np.sqrt(400 * 300)
    assert markov.driven_system(np.random.default_rng(0)).truth == pytest.approx(truth, abs=4 * stderr)


def test_the_rate_of_a_chain_of_independent_states_is_that_of_the_normal_channel():
    chain = structured.Chain(np.full((2, 2), 0.5), np.zeros(2), 1.0)
    recording = structured.chain_recording(np.random.default_rng(0), chain, 1.0, 4000)
    # A step's score has a variance of half a squared nat, and there are six copies.
    assert recording.truth == pytest.approx(0.5, abs=4 * np.sqrt(0.5 / 24_000) / np.log(2))


def test_a_huge_error_does_not_excuse_a_rate_that_is_too_high():
    outcomes = [
        Outcome(1, 2, 9, 1),
        Outcome(1, 1.02, 0.01, 4),
        Outcome(1, 0.5, 0.01, 16),
        Outcome(0, 0, 0.01, 4),
        Outcome(1, 3, 0.01, 4, is_withheld=True),
    ]
    assert [each.share for each in outcomes] == [None, 1, 0.5, None, None]
    assert scoring.summary(outcomes).startswith(
        "1 of 5 too high, 0 failed, 1 withheld; share of the truth: mean 0.750"
    )


def test_it_scores_a_folder_with_another_checkout_and_keeps_the_outcomes(tmp_path, monkeypatch, capsys):
    (other := tmp_path / "other/mlpws").mkdir(parents=True)
    (other / "__init__.py").write_text(
        "class MlpwsError(Exception): ...\ndef estimate(*_): raise MlpwsError('no')"
    )
    s, noise = np.random.default_rng(0).normal(size=(2, 2000))
    np.savez(tmp_path / "cell.npz", s=s, x=s + noise, truth=0.5)
    words = f"--seeds 0 0 --folder {tmp_path} --against {other.parent} --store {tmp_path / 'store'}"
    monkeypatch.setattr(sys, "argv", ["scorecard", *words.split()])
    monkeypatch.setattr(scoring, "_compile_kernels", lambda _: None)
    scorecard.main()
    printed = capsys.readouterr().out
    ours, theirs = printed.splitlines()[-2:]
    assert ("0 of 1 too high, 0 failed" in ours, "1 failed" in theirs) == (True, True)
    monkeypatch.setattr(scoring.Checkout, "run", None)
    scorecard.main()
    assert capsys.readouterr().out == printed
