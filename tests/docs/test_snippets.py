"""Every command and Python snippet of the manual, at small sizes."""

import re
import shlex
import subprocess
from pathlib import Path

import nitime
import pandas as pd
import pytest

from mlpws.data.retina.simulation import simulate_retina
from mlpws.io.readers.retina import write_retina
from mlpws.io.reporting.summary import with_error
from tests.systems import LinearSystem

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("experiments/*/README.md"))]
SMALL = {
    "": "n_train=16 n_val=8 n_test=20 length=4",
    "dataset=(file|spikes)|^pairs ": "dataset.cross_fit=false model=glm smc.particles=2",
    "(dataset|experiment)=retina": "dataset.neurons=4 length=60 trainer.threads=1 smc.particles=2",
}
EXTRA = {
    "task=capacity": "task.evaluations=5 task.trials=2 task.final_trials=2",
    "search=optuna": "hydra.sweeper.n_trials=2",
}


def blocks(language):
    for page in PAGES:
        for number, block in enumerate(re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)):
            marks = [pytest.mark.slow] * ("task=cells" in block)
            yield pytest.param(page, block, marks=marks, id=f"{page.relative_to(ROOT)} {number + 1}")


def provide(block, page):
    """The files that a reader would have."""
    if "cell.csv" in block:
        trials = LinearSystem().trials(1, 400)
        pd.DataFrame({"light": trials.s.ravel(), "voltage": trials.x.ravel()}).to_csv("cell.csv", index=False)
    if "grasshopper_" in block:
        for path in (Path(nitime.__file__).parent / "data").glob("grasshopper_*1.txt"):
            Path(path.name).symlink_to(path)
    if "dataset=retina" in block or "experiment=retina" in block:
        Path("data").mkdir()
        write_retina(simulate_retina(range(5), 4, 0), Path("data/barmovie0113extended.data"))
    for name, text in re.findall(r"This is `(\S+)`:\n\n```yaml\n(.*?)```", page.read_text(), re.DOTALL):
        Path(name).parent.mkdir(parents=True)
        Path(name).write_text(text)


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
    for line in block.replace("\\\n", " ").splitlines():
        match shlex.split(line, comments=True):
            case ["python", "run.py", *words] | ["mlpws", *words]:
                assert program.call_as_typed(made_small(words)) == 0, program.err
            case ["make", *words]:
                # These run at full size. What they call is tested with the experiments.
                subprocess.run(["make", "--dry-run", *words], cwd=ROOT, check=True, capture_output=True)
            case ["pip", "install", *_]:
                assert "make test-install" in page.read_text()
            case _:
                pytest.fail(f"No way to test: {line}")


@pytest.mark.parametrize(("page", "block"), list(blocks("python")))
def test_python(page, block, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    trials = LinearSystem().trials(12, 20)
    small = re.sub(
        r"(estimate\(s, x.*|transfer_entropy\(source.*?)\)",
        r'\1, trainer={"max_epochs": 1}, cross_fit=False)',
        block,
    )
    exec(small, names := {"s": trials.s, "x": trials.x})
    result = names["result"]
    assert result.mi > -3 * result.mi_stderr
    assert with_error(result.mi, result.mi_stderr) in str(result)
    assert "nats" in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
