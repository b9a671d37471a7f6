"""Switching parts of the search off, and measuring what they gain."""

import re
from pathlib import Path

import numpy as np
import pytest

from benchmarks.scorecard import ablation
from benchmarks.scorecard.recording import Recording
from mlpws.core.parts import SWITCH, Part
from mlpws.problems.series.parts import PARTS
from mlpws.search.race import Candidate, select


def test_a_candidate_of_a_part_that_is_off_does_not_run(monkeypatch):
    field = [
        Candidate.of("plain", 0, lambda: 0.0),
        Candidate.of("better", 1, lambda: 1.0, Part("some.part", "")),
    ]
    assert select(field, np.atleast_1d).winner == 1
    monkeypatch.setenv(SWITCH, "another.part,some.part")
    assert [each.name for each in select(field, np.atleast_1d).entries] == ["plain"]


def test_the_ablation_shows_that_a_square_needs_a_nonlinear_model(tmp_path, monkeypatch):
    monkeypatch.setattr("mlpws.runtime.workers.cores.allowed_cores", lambda: 1)
    s, noise = np.random.default_rng(0).normal(size=(2, 1200, 1))
    recording = Recording(s, s**2 + noise, None, ("square",))
    whole = ablation.stored_run(tmp_path, recording)
    nonlinear = [each for each in PARTS if re.search("drives|pieces|layers", each.name)]
    assert set(whole.used) & {each.name for each in nonlinear}
    assert 0 < whole.seconds["channel.drives"] < whole.outcome.seconds
    change = ablation.row(nonlinear, [(recording, whole)], tmp_path, most=1).split("|")[5]
    # A linear model finds nothing, to within three errors.
    assert float(change) == pytest.approx(-whole.outcome.rate / whole.outcome.stderr, abs=3)


def test_the_manual_gives_what_each_part_gains():
    page = (Path(__file__).parents[2] / "docs/architecture.md").read_text("utf-8")
    listed = re.findall(r"^\| `(\w+\.\w+)` \| \d", page, re.MULTILINE)
    assert listed == [each.name for each in PARTS]
