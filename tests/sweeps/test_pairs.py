"""All pairs of a chain a -> b -> c, from Python and from the command line."""

import numpy as np
import pandas as pd
import pytest

import mlpws
from tests.killing import kill_when

A, B, C = np.random.default_rng(0).normal(size=(3, 3000))
B = B + np.roll(A, 1)
CHAIN = pd.DataFrame({"a": A, "b, filtered": B, "c": C + np.roll(B, 1)})
QUICK = {"model": "glm", "cross_fit": False, "length": 20}
WORDS = [
    "length=20",
    "dataset.path=chain.csv",
    "model=glm",
    "dataset.cross_fit=false",
    "logger=csv",
    "hydra.sweep.dir=sweep",
]


def links(table):
    return {f"{row.source[0]}{row.target[0]}" for row in table.itertuples() if row.p_corrected < 0.05}


def test_both_front_ends_give_the_same_table_and_a_second_call_does_nothing_again(program, tmp_path):
    CHAIN.to_csv("chain.csv", index=False)
    assert program.call_as_typed(["pairs", *CHAIN, *WORDS]) == 0, program.err
    table, pairs = pd.read_csv("sweep/pairs.csv"), mlpws.pairwise(CHAIN, **QUICK)
    assert links(table) == {"ab", "bc", "ac"}
    assert "a → b, filtered" in program.out
    columns = ["source", "target", "rate_bits", "p_value", "p_corrected"]
    pd.testing.assert_frame_equal(table[columns], pairs.to_frame()[columns], atol=1e-6, rtol=1e-3)
    pairs.save(tmp_path / "saved")
    assert mlpws.load_result(tmp_path / "saved/pairs/1").mi == pairs.estimates["a", "c"].mi

    assert program.call_as_typed(["pairs", *CHAIN, *WORDS]) == 0
    assert program.out.count("Finished already") == 6


@pytest.mark.slow
def test_conditioning_on_the_others_removes_the_indirect_link(program):
    CHAIN.to_csv("chain.csv", index=False)
    assert program.call_as_typed(["pairs", *CHAIN, "--conditional", *WORDS]) == 0, program.err
    assert links(pd.read_csv("sweep/pairs.csv")) == {"ab", "bc"}
    assert links(mlpws.pairwise(CHAIN, conditional=True, **QUICK).to_frame()) == {"ab", "bc"}


@pytest.mark.slow
def test_pairs_go_on_after_a_kill_and_under_a_launcher(program, run_script, tmp_path):
    CHAIN.to_csv("chain.csv", index=False)
    command = " ".join(["pairs a c", *WORDS])
    kill_when(tmp_path, command, "sweep/0/result.json")
    assert not (tmp_path / "sweep/pairs.csv").exists()
    stamp = (tmp_path / "sweep/0/result.json").stat().st_mtime_ns
    assert program.call_as_typed(command) == 0, program.err
    assert (tmp_path / "sweep/0/result.json").stat().st_mtime_ns == stamp
    done = run_script(command.replace("dir=sweep", "dir=parallel launcher=joblib"))
    assert done.returncode == 0, done.stderr
    resumed, parallel = (pd.read_csv(f"{each}/pairs.csv") for each in ("sweep", "parallel"))
    assert links(resumed) == {"ac"}
    pd.testing.assert_frame_equal(resumed, parallel)


@pytest.mark.slow
def test_a_pair_that_fails_leaves_a_row_and_counts_in_the_correction(program):
    CHAIN.assign(flat=1.0).to_csv("chain.csv", index=False)
    assert program.call_as_typed(["pairs", "a", "c", "flat", *WORDS]) == 1
    table = pd.read_csv("sweep/pairs.csv")
    assert list(table["rate_bits"].notna()) == [True, False, True, False, False, False]
    assert table["p_corrected"][0] == pytest.approx(6 * table["p_value"][0])


@pytest.mark.parametrize("words", ["pairs a dataset.path=f.csv", "pairs a a", "pairs a b dataset.stimulus=a"])
def test_a_wrong_command_shows_the_right_one(program, words):
    assert program.call_as_typed(words) == 1
    assert "mlpws pairs SIGNAL SIGNAL" in program.err
