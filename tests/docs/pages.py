"""Reading the code and the figures of a page of the manual."""

import re
import shlex
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
TUTORIALS = ROOT / "docs/tutorials"
_NUMBER = r"-?\d+(?:\.\d+)?(?:e[+-]?\d+)?"
_BARE_SHARE = 0.1  # the error that is assumed for a rate which is shown without one, as a share of it


class Figure(NamedTuple):
    """A number and its standard error."""

    value: float
    error: float

    def meets(self, other):
        """Whether the two error bars overlap."""
        return abs(self.value - other.value) <= self.error + other.error


def figures_in(text):
    """Return every `value ± error` of a text in its order, and every rate in bits that has no error."""
    figures = []
    for value, error in re.findall(rf"({_NUMBER})(?: ± ({_NUMBER})| bit/| bits a spike)", text):
        figures.append(Figure(float(value), float(error) if error else _BARE_SHARE * abs(float(value))))
    return figures


def check_figures(shown, found):
    """Check that each figure that a page shows meets the one in the same place that a run found."""
    assert len(shown) == len(found), f"The page shows {shown}, and the run found {found}."
    for on_page, in_run in zip(shown, found, strict=True):
        assert on_page.meets(in_run), f"The page shows {on_page}, and the run found {in_run}."


def check_shown_figures(shown, printed):
    """Check that each figure in a text meets some figure that a run printed, so that the text may be an excerpt."""
    found = figures_in(printed)
    for figure in figures_in(shown):
        assert any(map(figure.meets, found)), f"Nothing meets {figure}. The run printed:\n{printed}"


def shown_output(page, block):
    """Return the output that a page shows for a block of code, which is the next block if that is text, or else ""."""
    after = page.partition(f"{block}```")[2].partition("```")[2]
    return after.partition("```")[0] if after.startswith("text\n") else ""


def code_blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL)


def commands(block):
    """Split a block of shell commands into the words of each."""
    return [shlex.split(line, comments=True) for line in block.replace("\\\n", " ").splitlines()]


def write_named_files(page):
    """Write each block that the page introduces as "This is `name`:" into the working directory."""
    for name, text in re.findall(r"This is `(\S+)`:\n\n```\w+\n(.*?)```", page, re.DOTALL):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text, "utf-8")
