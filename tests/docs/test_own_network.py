"""The tutorial's own files and commands, in a folder outside the checkout."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import mlpws

PAGE = (Path(__file__).parents[2] / "docs/tutorials/own-network.md").read_text()
SWEEP, EXAMPLE2 = re.findall(r"```sh\nmlpws (.*)\n```", PAGE)
SMALL = "n_train=32 n_val=16 n_test=16 length=6 trainer.max_epochs=2 smc.particles=4"


@pytest.fixture
def command(tmp_path):
    for name, text in re.findall(r"This is `(\S+)`:\n\n```\w+\n(.*?)```", PAGE, re.DOTALL):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)

    def run(*words):
        script = Path(sys.executable).with_name("mlpws")
        done = subprocess.run(
            [script, *shlex.split(" ".join(words))], cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


def test_the_sweep_runs_is_taken_up_again_and_notices_a_change_in_an_imported_file(command, tmp_path):
    parts, helper = tmp_path / "parts.py", tmp_path / "conf/shape.py"
    parts.write_text(
        "from shape import bend\n"
        + parts.read_text().replace("(u, state)", "(bend(u), state)").replace("embed(u)", "embed(bend(u))")
    )
    helper.write_text("def bend(u):\n    return u\n")
    words = SWEEP, SMALL, "logger=csv hydra.sweep.dir=sweep"
    assert command(*words).count("The last validation loss") == 4
    first = pd.read_csv(tmp_path / "sweep/sweep.csv")
    assert list(first["model.network._target_"]) == ["parts.Gru"] * 2 + ["parts.Transformer"] * 2
    assert (set(first["bound"]), set(first["estimator"]), first["mi"].nunique()) == ({"strict"}, {"mlpws"}, 4)
    assert command(*words).count("Finished already") == 4
    helper.write_text("def bend(u):\n    return 0.5 * u\n")
    assert "Finished already" not in command(*words)
    assert (pd.read_csv(tmp_path / "sweep/sweep.csv")["val_loss"] != first["val_loss"]).any()


def test_the_python_form_runs(command, tmp_path):
    (block,) = re.findall(r"```python\n(import mlpws.*?)```", PAGE, re.DOTALL)
    small = block.replace("length=20", "length=6, n_train=32, n_val=16, n_test=16").replace("30", "2")
    done = subprocess.run([sys.executable, "-c", small], cwd=tmp_path, capture_output=True, text=True)
    assert "your network parts.Gru" in done.stdout, done.stderr


@pytest.mark.slow
def test_the_gru_is_within_two_percent_of_the_built_in_lstm(command, tmp_path):
    command(EXAMPLE2, "logger=csv hydra.run.dir=gru")
    command("logger=csv hydra.run.dir=lstm")
    assert mlpws.load_result(tmp_path / "gru").mi == pytest.approx(
        mlpws.load_result(tmp_path / "lstm").mi, rel=0.02
    )
