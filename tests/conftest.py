"""What every test gets: a private environment, and the command line in this process or in its own."""

import gc
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hydra.core.config_store import ConfigStore
from matplotlib.figure import Figure
from matplotlib.image import imsave
from matplotlib.layout_engine import ConstrainedLayoutEngine

from mlpws.cli import main

RUN_SCRIPT = Path(__file__).parents[1] / "run.py"


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Spare the libraries' objects the search for garbage, which would take a seventh of the suite's time."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.set_threshold(50_000)
        gc.enable()


def pytest_sessionfinish():
    """Spare what is left the last searches for garbage, since the process is about to end."""
    gc.freeze()


@pytest.fixture(autouse=True, scope="session")
def uncopied_config_store():
    """Keep Hydra from copying the configs of all installed plugins, twice in every run.

    The copy guards nothing, since the store copies each config again as it hands it out.
    """
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ConfigStore, "__deepcopy__", lambda store, _: store, raising=False)
        yield


@pytest.fixture(autouse=True)
def private_environment(monkeypatch, tmp_path_factory):
    """No W&B setting or cache of the developer's reaches a test, and nothing a test sets outlives it."""
    before = dict(os.environ)
    for name in [name for name in before if name.startswith("WANDB_")]:
        del os.environ[name]
    home = str(tmp_path_factory.getbasetemp() / "wandb-home")
    os.environ.update(WANDB_CONFIG_DIR=home, WANDB_CACHE_DIR=home, WANDB_DATA_DIR=home, XDG_CACHE_HOME=home)
    yield
    os.environ.clear()
    os.environ.update(before)


@pytest.fixture(autouse=True)
def unrendered_figures(monkeypatch, request):
    """Every picture is built, but rendered only in tests marked `rendered`: it would take half the suite's time."""
    monkeypatch.setattr(ConstrainedLayoutEngine, "execute", lambda *_: None)
    if not request.node.get_closest_marker("rendered"):
        monkeypatch.setattr(Figure, "savefig", lambda _, target, **__: imsave(target, [[0]], format="png"))


class Program:
    """The command line, run in this process, in a scratch directory."""

    def __init__(self, monkeypatch, capsys, directory):
        self._monkeypatch = monkeypatch
        self._capsys = capsys
        self._root = directory
        self._runs = 0
        monkeypatch.chdir(directory)

    def call(self, *arguments):
        """Run with the CSV logger, into a new `directory`, and return the exit code."""
        words = [word for argument in arguments for word in argument.split()]
        self._runs += 1
        self.directory = self._root / f"run{self._runs}"
        place = "hydra.sweep.dir" if "-m" in words else "hydra.run.dir"
        defaults = {"logger": "csv", place: str(self.directory)}
        given = {word.partition("=")[0] for word in words}
        extra = [f"{key}={value}" for key, value in defaults.items() if key not in given]
        return self.call_as_typed([*words, *extra])

    def call_as_typed(self, words):
        """Run with these words alone, keep what was printed in `out` and `err`, and return the exit code."""
        if isinstance(words, str):
            words = words.split()
        self._monkeypatch.setattr(sys, "argv", ["mlpws", *words])
        try:
            main()
            code = 0
        except SystemExit as stop:
            code = stop.code
        self.out, self.err = self._capsys.readouterr()
        if isinstance(code, str):  # which Python would print, and then exit with 1
            self.err += code + "\n"
            return 1
        return code

    def __call__(self, *arguments):
        """The result.json of a run that must succeed."""
        assert self.call(*arguments) == 0, self.err
        return json.loads((self.directory / "result.json").read_text())

    def error(self, *arguments):
        """The one sentence of a run that must fail."""
        assert self.call(*arguments) != 0
        assert not list(self.directory.rglob("result.json"))
        (line,) = [line for line in self.err.splitlines() if line and "%|" not in line]
        assert line.startswith("Error: ")
        return line


@pytest.fixture
def program(monkeypatch, capsys, tmp_path):
    return Program(monkeypatch, capsys, tmp_path)


@pytest.fixture
def run_script(tmp_path):
    """run.py in a process of its own."""

    def run(options, *python_flags):
        command = [sys.executable, *python_flags, RUN_SCRIPT, *options.split()]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=240)

    return run
