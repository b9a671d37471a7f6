"""Each tutorial runs as it is written, and comes within the errors of the figures that it shows."""

import json
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import mlpws
from tests.docs.notebooks import code_cells, run_cell, stored_text
from tests.docs.pages import (
    TUTORIALS,
    Figure,
    check_figures,
    check_shown_figures,
    code_blocks,
    commands,
    figures_in,
    shown_output,
    write_named_files,
)

DOSES, OWN_NETWORK, REACTIONS, LANGEVIN = (
    (TUTORIALS / f"{name}.md").read_text("utf-8")
    for name in ("doses", "own-network", "reaction-network", "langevin")
)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    """Work where a reader would, and forget the modules that were imported from there."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    plt.switch_backend("agg")
    yield
    plt.close("all")
    forget_readers_modules()


def forget_readers_modules():
    for name in ("parts", "shape"):
        sys.modules.pop(name, None)


def run_notebook(name):
    """Run a notebook, check the figures that each cell has stored, and return its variables."""
    names = {}
    for cell in code_cells(json.loads((TUTORIALS / f"{name}.ipynb").read_text("utf-8"))):
        printed, pictures = run_cell(cell, names)
        advice = f"`python -m tests.docs.notebooks` renews the notebooks. This cell now prints:\n{printed}"
        # In any order, so that the summary can be arranged anew.
        for shown in figures_in(stored_text(cell)):
            assert any(map(shown.meets, figures_in(printed))), f"Nothing meets {shown}. {advice}"
        assert len(pictures) == sum("image/png" in output.get("data", ()) for output in cell["outputs"])
    return names


def run_command(program, words):
    assert words[0] == "mlpws"
    assert program.call_as_typed(words[1:]) == 0, program.err


def only_output(file):
    """Return the one file of this name that the commands have left."""
    (path,) = Path("outputs").glob(f"*/*/{file}")
    return path


def in_bits_a_second(result):
    return Figure(result.rate_bits, result.rate_bits_stderr)


@pytest.mark.slow  # a real recording, with nothing set that would shorten the search
def test_the_neuron():
    result = run_notebook("neuron")["result"]
    assert (result.trust, result.bound) == ("yes", "fitted-input")
    assert result.linear_rate_bits < result.rate_bits


def test_the_coupled_signals():
    names = run_notebook("coupled")
    links = names["pairs"].to_frame().query("p_corrected < 0.01")
    assert set(zip(links["source"], links["target"], strict=True)) == {
        ("prey", "predator"),
        ("predator", "prey"),
        ("predator", "scavenger"),
        ("prey", "scavenger"),
    }
    assert names["found"].p_value > 0.01  # given the predator


def test_the_doses_in_python(capsys):
    names = {}
    for block in code_blocks(DOSES, "python"):
        exec(block, names)
        check_shown_figures(shown_output(DOSES, block), capsys.readouterr().out)
    best = names["best"]
    assert set(sorted(best.probabilities, key=best.probabilities.get)[:2]) == {"10 nM", "100 nM"}


def test_the_doses_on_the_command_line(program):
    exec(code_blocks(DOSES, "python")[0], {})
    inspect, compare = commands(*code_blocks(DOSES, "sh"))
    run_command(program, inspect)
    assert "dataset.stimulus=dose" in program.out
    run_command(program, compare)
    comparison = mlpws.load_result(only_output("run.json").parent)
    difference = figures_in(shown_output(DOSES, code_blocks(DOSES, "python")[-1]))[0]
    assert difference.meets(Figure(comparison.difference_bits, comparison.difference_bits_stderr))


def test_the_reaction_network_in_python():
    write_named_files(REACTIONS)
    exec(*code_blocks(REACTIONS, "python"), names := {})
    check_figures(figures_in(REACTIONS), [in_bits_a_second(each) for each in names["results"]])


@pytest.mark.slow
def test_the_reaction_network_as_a_sweep(program):
    write_named_files(REACTIONS)
    run_command(program, *commands(*code_blocks(REACTIONS, "sh")))
    table = pd.read_csv(only_output("sweep.csv"))
    check_figures(figures_in(REACTIONS), list(map(Figure, table["rate_bits"], table["rate_bits_stderr"])))
    assert (table["rate_bits"] < table["rate_bits_upper"]).all()


def test_the_langevin_equations_in_python():
    exec("".join(code_blocks(LANGEVIN, "python")), names := {})
    result = names["result"]
    upper = Figure(result.rate_bits_upper, result.rate_bits_upper_stderr)
    others = [in_bits_a_second(names[each]) for each in ("forward", "backward")]
    check_figures(figures_in(LANGEVIN)[:4], [in_bits_a_second(result), upper, *others])


@pytest.mark.slow
def test_the_langevin_equations_as_a_sweep(program):
    write_named_files(LANGEVIN)
    run_command(program, *commands(*code_blocks(LANGEVIN, "sh")))
    table = pd.read_csv(only_output("sweep.csv"))
    check_figures(figures_in(LANGEVIN)[4:], list(map(Figure, table["rate_bits"], table["rate_bits_stderr"])))


def test_the_own_networks_as_a_sweep(program):
    write_named_files(OWN_NETWORK)
    run_command(program, *commands(code_blocks(OWN_NETWORK, "sh")[0]))
    assert program.out.count("The last validation loss") == 4  # from the tutorial's callback
    table = pd.read_csv(only_output("sweep.csv"))
    assert list(table["model.network._target_"]) == ["parts.Gru"] * 2 + ["parts.Transformer"] * 2
    assert set(table["bound"]) == {"strict"}
    check_figures(figures_in(OWN_NETWORK), list(map(Figure, table["mi"], table["mi_stderr"])))


def test_the_own_network_in_python():
    write_named_files(OWN_NETWORK)
    exec(code_blocks(OWN_NETWORK, "python")[-1], names := {})
    gru_at_gain_3 = figures_in(OWN_NETWORK)[1]
    assert gru_at_gain_3.meets(Figure(names["result"].mi, names["result"].mi_stderr))


def test_a_sweep_of_own_networks_is_taken_up_again_until_an_imported_file_changes(program):
    write_named_files(OWN_NETWORK)
    parts, shape = Path("parts.py"), Path("conf/shape.py")
    parts.write_text("from shape import bend\n" + parts.read_text().replace("(u, state)", "(bend(u), state)"))

    def sweep(bend):
        """Return whether the job was taken up, and its losses."""
        shape.write_text(f"def bend(u):\n    return {bend}\n")
        forget_readers_modules()  # as a new process would
        options = "--config-dir conf -m experiment=own model.network._target_=parts.Gru hydra.sweep.dir=sweep"
        sizes = "n_train=32 n_val=16 n_test=16 length=6 trainer.max_epochs=2 smc.particles=4"
        assert program.call(options, sizes) == 0, program.err
        return "Finished already" in program.out, Path("sweep/0/training.csv").read_text()

    first, again, edited = sweep("u"), sweep("u"), sweep("0.5 * u")
    assert (first[0], again[0], edited[0]) == (False, True, False)
    assert first[1] == again[1] != edited[1]


@pytest.mark.slow
def test_the_own_network_finds_as_much_as_the_lstm_on_example2(program):
    write_named_files(OWN_NETWORK)
    run_command(program, *commands(code_blocks(OWN_NETWORK, "sh")[1]))
    gru = mlpws.load_result(only_output("result.json").parent)
    assert gru.mi == pytest.approx(program("dataset=example2")["mi"], rel=0.02)
