"""The forms of a network's result, its files, and the task on the command line."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import mlpws
from benchmarks.random_graphs import linear, simulate
from mlpws.io.context import Context
from mlpws.io.readers.many.memory import read_in_memory
from mlpws.problems.connectivity.preparing.pasts import Pasts, Sampled, Sparse
from mlpws.problems.connectivity.preparing.shapes import Shape
from mlpws.problems.connectivity.preparing.timeline import Timeline
from mlpws.problems.connectivity.preparing.windows import Window
from mlpws.problems.problem import Source
from mlpws.questions.dispatch import load_job, run_task
from mlpws.runtime.resuming.checkpoints import Checkpoints
from mlpws.settings.presets import composed
from mlpws.settings.run import JobSettings

NETWORK = simulate(linear, 4, 1500, seed=0)
TABLE = pd.DataFrame(NETWORK.signals, columns=["=1+1", "$x$", "<b>", "4"])
COMMAND = "task=connectivity dataset=file dataset.path=signals.csv dataset.dt=0.1"


@pytest.fixture(scope="module")
def found():
    return mlpws.connectivity(TABLE, 0.1)


def assert_same(one, other):
    tests = "strength", "links", "p_value", "p_corrected"
    for name in ("names", *tests, "rate_bits", "rate_bits_stderr", "delay", "delay_steps", "sign"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name))
    assert one.to_frame().equals(other.to_frame())
    assert str(one) == str(other)


def test_the_table_and_the_graph_hold_the_matrices(found):
    table, graph = found.to_frame(), found.to_networkx()
    assert list(graph) == list(TABLE)
    assert len(table) == graph.number_of_edges() == found.links.sum() > 0
    for source, target in np.argwhere(found.links):
        edge = graph.edges[found.names[source], found.names[target]]
        assert (edge["weight"], edge["delay"]) == (
            found.rate_bits[source, target],
            found.delay[source, target],
        )


@pytest.mark.rendered
def test_a_saved_result_opens_whole(found, tmp_path):
    found.save(tmp_path)
    assert_same(mlpws.load_result(tmp_path), found)
    assert "<b>" not in (tmp_path / "report.html").read_text("utf-8")
    assert "\n=1+1" not in (tmp_path / "links.csv").read_text("utf-8")


def test_a_network_without_links_can_show_itself(tmp_path):
    found = mlpws.connectivity(np.random.default_rng(0).normal(size=(100, 26)), targets=[3])
    found.save(tmp_path)
    assert mlpws.load_result(tmp_path).to_frame().empty


def test_the_false_discovery_rate_is_benjamini_and_hochbergs(found):
    lenient = mlpws.connectivity(TABLE, 0.1, correction="fdr")
    is_pair = ~np.eye(4, dtype=bool)
    np.testing.assert_allclose(
        lenient.p_corrected[is_pair], scipy.stats.false_discovery_control(found.p_value[is_pair])
    )
    assert (lenient.p_corrected <= found.p_corrected)[is_pair].all()


def test_the_command_line_gives_the_same_alone_or_in_parts(program, found, tmp_path):
    TABLE.to_csv("signals.csv", index=False)
    assert program.call(COMMAND) == 0, program.err
    alone = mlpws.load_result(program.directory)
    assert_same(alone, mlpws.connectivity("signals.csv", 0.1))
    np.testing.assert_array_equal(alone.links, found.links)
    assert program.call(COMMAND, "-m task.parts=2 task.part=1,2 hydra.sweep.dir=sweep") == 0, program.err
    assert_same(mlpws.load_result("sweep/all_parts"), alone)
    assert program.call_as_typed(["gather", "sweep"]) == 0, program.err
    assert list(pd.read_csv("sweep/sweep.csv")["task.part"]) == [1, 2]


def test_finished_targets_are_not_done_again(found, tmp_path):
    def run(signals):
        keys = {"dataset": {"name": "arrays"}, "task": "connectivity"}
        settings = JobSettings.checked(composed(keys), str)
        data = load_job(Source(settings, 0, read_in_memory(signals, None, None, None)))
        return run_task(data, settings, Context(checkpoints=Checkpoints(tmp_path, 5.0)))

    first = run(NETWORK.signals)
    max(tmp_path.iterdir()).unlink()
    # A job has a store of its own. Other data in this one show which targets were taken from it.
    second = run(NETWORK.signals[::-1])
    assert list((first.strength == second.strength).all(axis=0)) == [True, True, True, False]


def test_both_stores_of_pasts_agree_with_plain_sums():
    rng = np.random.default_rng(0)
    counts = rng.poisson(0.05, (2, 700, 2))
    signals = read_in_memory(counts, None, None, None)
    timeline, values = Timeline.of(signals, 9), list(signals.values.values())
    scaled = np.array([each / np.sqrt(each.mean()) for each in values])
    lines = np.broadcast_to(timeline.laid_out(scaled), (len(Shape), 2, timeline.length))
    series = rng.normal(size=(1, 1400))
    by_trial = np.pad(scaled.reshape(2, 2, 700), ((0, 0), (0, 0), (9, 0)))
    lagged = np.array([by_trial[..., 9 - lag : 709 - lag].reshape(2, -1) for lag in range(10)])
    for store in (Sampled(lines, 9), Sparse(values, timeline)):
        pasts = Pasts([(store, [0, 1])], timeline)
        products = pasts.lagged_products(series, timeline.places, [Shape.VALUE])[0, 0]
        np.testing.assert_allclose(products, (lagged @ series[0]).T, atol=1e-3)
        for first, last in ((1, 1), (2, 3), (3, 9)):
            sums = pasts.summed(Window(1, first, last), Shape.VALUE, timeline.places)
            np.testing.assert_allclose(sums, lagged[first : last + 1, 1].sum(axis=0), atol=1e-4)
