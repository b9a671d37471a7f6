from dataclasses import dataclass

import numpy as np
import pytest

from mlpws.core.errors import MlpwsError
from mlpws.io.readers import from_arrays
from mlpws.problems.series.fitting.unseen_data import served_folds, unseen_split
from mlpws.problems.series.plan import plan_recording
from mlpws.search.race import Candidate, select
from mlpws.settings.datasets import Arrays
from mlpws.settings.inputs import FittedInput
from tests import recordings

NOISE = np.random.default_rng(0).normal(size=400)


@dataclass
class Fit:
    merit: float
    promise: float = 0.0


def candidate(name, size, *merits):
    return Candidate(
        name, size, lambda: [Fit(each, 1.0 * (k < len(merits))) for k, each in enumerate(merits, 1)], 1.0
    )


def score(fit):
    return NOISE + fit.merit


def outcomes(race):
    return {row.candidate: (row.outcome, row.slices) for row in race.table("")}


def test_the_simplest_within_the_margin_wins():
    field = [candidate("large", 3, 1.0), candidate("middle", 2, 0.95), candidate("small", 1, 0.8)]
    assert [select(field, score, margin=lambda _, m=m: m).leader.name for m in (0, 0.1, 0.3)] == [
        "large",
        "middle",
        "small",
    ]


def test_a_late_starter_catches_up_and_a_hopeless_one_leaves():
    field = [
        candidate("quick", 1, 1.0),
        candidate("late", 2, 0.5, 0.9, 1.2, 1.3),
        candidate("poor", 3, 0.1, 0.11, 0.12, 9),
        candidate("hopeless", 4, -5, 9),
    ]
    assert outcomes(select(field, score)) == {
        "late": ("won", 4),
        "quick": ("lost", 1),
        "poor": ("left early", 2),
        "hopeless": ("left early", 1),
    }


def test_of_two_that_come_close_to_the_leader_only_the_smaller_goes_on():
    def close(name, size):
        return Candidate(name, size, lambda: [Fit(0.9, promise=0.12), Fit(0.96)])

    race = select([candidate("leader", 2, 1.0)], score, margin=lambda _: 0.05)
    select([close("larger", 3), close("smaller", 1)], score, margin=lambda _: 0.05, race=race)
    assert outcomes(race) == {"leader": ("lost", 1), "larger": ("left early", 1), "smaller": ("won", 2)}


def test_a_leader_that_is_still_running_takes_no_rivals_place():
    field = [candidate("early", 1, 0.8, 1.0, 1.01), candidate("late", 2, 0.3, 0.8, 1.2)]
    assert outcomes(select(field, score)) == {"late": ("won", 3), "early": ("lost", 3)}


def test_beyond_the_budget_everyone_is_still_asked():
    field = [candidate("quick", 1, 1.0), candidate("late", 2, 0.5, 2.0), candidate("last", 3, 0.2)]
    assert outcomes(select(field, score, budget=0)) == {
        "quick": ("won", 1),
        "late": ("left early", 1),
        "last": ("lost", 1),
    }


def test_neighbours_lead_uphill_and_each_runs_once():
    made = []

    def at(place):
        return Candidate.of(str(place), 0, lambda: made.append(place) or place)

    race = select(
        [at(0)], lambda place: NOISE - abs(place - 3), moves=[lambda place: [at(place - 1), at(place + 1)]]
    )
    assert (race.winner, sorted(made)) == (3, [-1, 0, 1, 2, 3, 4])


def test_dropping_the_worse_fits_changes_neither_the_leader_nor_the_table():
    entrants = [candidate("poor", 1, 0.0), candidate("fair", 2, 1.0), candidate("best", 3, 2.0)]
    race = select(entrants, score)
    table = race.table("")
    race.drop_fits_below(race.entries[1])
    assert [each.name for each in race.entries if each.latest] == ["fair", "best"]
    assert race.table("") == table


def fail():
    raise MlpwsError("It diverged.")


def test_a_fit_that_diverges_loses_and_keeps_what_it_had():
    field = [
        Candidate.of("raises", 0, fail),
        candidate("nan", 0, np.nan),
        candidate("later", 1, 0.5, -np.inf),
    ]
    assert outcomes(select(field, score)) == {
        "later": ("won", 1),
        "raises": ("failed", 0),
        "nan": ("failed", 0),
    }
    with pytest.raises(MlpwsError, match="It diverged"):
        select(field[:1], score)


@pytest.mark.parametrize("kind", [recordings.late, recordings.integrator, recordings.frozen])
def test_no_race_sees_a_response_that_its_folds_test(kind):
    recording = from_arrays(*kind(np.random.default_rng(0), 16_000)[:2], None)
    data = plan_recording(recording, Arrays(), FittedInput(), (), "tell")
    assert served_folds(data) == [[0, 1], [2, 3]]
    assert len({split.timing.shift for split in data.folds}) == 1
    for folds in served_folds(data):
        split = unseen_split(data, folds)
        tested = np.concatenate([data.folds[fold].test.x[:, split.train.warmup :].ravel() for fold in folds])
        assert len(split.train) > len(split.validation) > 0
        assert not np.isin(np.r_[split.train.x.ravel(), split.validation.x.ravel()], tested).any()
