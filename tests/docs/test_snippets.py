"""Every command of the manual at a small size, every Python snippet with its shown output, and every link."""

import re
import subprocess
from pathlib import Path

import nitime
import numpy as np
import pandas as pd
import pytest

import mlpws
from mlpws.data.retina.simulation import simulate_retina
from mlpws.io.readers.retina import write_retina
from tests.docs.pages import (
    ROOT,
    Figure,
    check_shown_figures,
    code_blocks,
    commands,
    figures_in,
    shown_output,
    write_named_files,
)
from tests.systems import LinearSystem

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("experiments/*/README.md"))]
# The sizes for a command: those of the last pattern that it matches.
SMALL = {
    "": "n_train=16 n_val=8 n_test=20 length=4",
    "dataset=(file|spikes)|^pairs ": "dataset.cross_fit=false model=glm smc.particles=2",
    "(dataset|experiment)=retina": "dataset.neurons=4 length=60 trainer.threads=1 smc.particles=2",
}
# Further options for the commands that hold these words.
EXTRA = {
    "task=capacity": "task.evaluations=5 task.trials=2 task.final_trials=2",
    "search=rate": "hydra.sweeper.n_trials=2",
    "search=optuna": "hydra.sweeper.n_trials=2",
}


def blocks(language):
    for page in PAGES:
        for number, block in enumerate(code_blocks(page.read_text("utf-8"), language)):
            marks = [pytest.mark.slow] if "task=cells" in block else []
            yield pytest.param(page, block, marks=marks, id=f"{page.relative_to(ROOT)} {number + 1}")


def provide(block, page):
    """Write the files that a reader of this block would have."""
    if "cell.csv" in block:
        trials = LinearSystem().trials(1, 400)
        pd.DataFrame({"light": trials.s.ravel(), "voltage": trials.x.ravel()}).to_csv("cell.csv", index=False)
    if "grasshopper_" in block:
        for path in (Path(nitime.__file__).parent / "data").glob("grasshopper_*1.txt"):
            Path(path.name).symlink_to(path)
    if "dataset=retina" in block or "experiment=retina" in block:
        Path("data").mkdir()
        write_retina(simulate_retina(range(5), 4, 0), Path("data/barmovie0113extended.data"))
    write_named_files(page.read_text("utf-8"))


def made_small(words):
    line = " ".join(words)
    if words[0] in ("gather", "inspect"):
        return words
    if "launcher=" in line:  # they have tests of their own
        return [*(word for word in words if "launcher" in word), "--cfg", "hydra"]
    # Two values make a sweep.
    words = [re.sub(r"^((?:alpha|beta)=[^,]+,[^,]+),.*", r"\1", word) for word in words]
    sizes = [options for pattern, options in SMALL.items() if re.search(pattern, line)][-1]
    extras = [options for pattern, options in EXTRA.items() if pattern in line]
    return [*words, *" ".join([sizes, "trainer.max_epochs=1 logger=csv", *extras]).split()]


@pytest.mark.parametrize(("page", "block"), list(blocks("sh")))
def test_commands(program, page, block):
    provide(block, page)
    for command in commands(block):
        match command:
            case ["python", "run.py", *words] | ["mlpws", *words]:
                assert program.call_as_typed(made_small(words)) == 0, program.err
            case ["make", *words]:
                # These run at full size. What they call is tested with the experiments.
                subprocess.run(["make", "--dry-run", *words], cwd=ROOT, check=True, capture_output=True)
            case ["pip", "install", *_]:
                assert "make test-install" in page.read_text()
            case _:
                pytest.fail(f"No way to test: {command}")


@pytest.mark.parametrize(("page", "block"), list(blocks("python")))
def test_python(page, block, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    s, noise = np.random.default_rng(0).normal(size=(2, 2000))
    exec(block, names := {"s": s, "x": s + noise})
    result, printed = names["result"], capsys.readouterr().out
    if isinstance(result, mlpws.Estimate):
        assert result.mi > -3 * result.mi_stderr
    shown = shown_output(page.read_text("utf-8"), block)
    if figures_in(shown):
        check_shown_figures(shown, printed)
    else:
        assert any(map(Figure(result.rate_bits, 0).meets, figures_in(printed)))
    if page.name == "README.md":
        assert result.rate_bits == pytest.approx(500, abs=3 * result.rate_bits_stderr)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
