"""Build the documentation site into a directory, and fail on any broken link.

The pages link to each other as they lie in the repository, so they are gathered in that same layout first.
"""

import logging
import re
import shutil
import sys
import tempfile
from pathlib import Path

from mkdocs.commands.build import build
from mkdocs.config import load_config
from nbconvert import MarkdownExporter

import mlpws

ROOT = Path(__file__).parents[2]
_GATHERED = (
    "README.md",
    "CHANGELOG.md",
    "CITATION.cff",
    "docs/*.md",
    "docs/tutorials/*.md",
    "experiments/*/README.md",
    "experiments/*/*.png",
)
_LINKED = "experiments/*/*.csv", "conf/experiment/*.yaml", "docs/site/*.css", "docs/site/*.js"
_FIRST_NAMES = "estimate", "transfer_entropy", "pairwise", "read", "simulate"
_API_OPENING = """# API reference

These are all the public names, and [The Python API](python.md) shows how they fit together. The examples assume
`import mlpws` and `import numpy as np`."""


def gather(into: Path) -> None:
    for path in (path for pattern in (*_GATHERED, *_LINKED) for path in ROOT.glob(pattern)):
        (target := into / path.relative_to(ROOT)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, target)
    (tutorials := into / "docs/tutorials").mkdir(exist_ok=True)
    for path in ROOT.glob("docs/tutorials/*.ipynb"):
        text, resources = MarkdownExporter().from_filename(str(path), {"unique_key": path.stem})
        (tutorials / f"{path.stem}.md").write_text(text, "utf-8")
        for name, picture in resources["outputs"].items():
            (tutorials / name).write_bytes(picture)
    for page in into.rglob("*.md"):
        text = page.read_text("utf-8").replace(".ipynb)", ".md)")
        # Outside a table, Markdown for the site keeps the backslash that the repository's view drops.
        page.write_text(re.sub(r"(?m)^(?!\|).*$", lambda line: line[0].replace(r"\|", "|"), text), "utf-8")
    names = dict.fromkeys([*_FIRST_NAMES, *sorted(mlpws.__all__, key=str.swapcase)])
    entries = "".join(f"\n::: mlpws.{name}\n" for name in names)
    (into / "docs/api.md").write_text(f"{_API_OPENING}\n{entries}", "utf-8")


if __name__ == "__main__":
    logging.basicConfig(format="%(message)s")
    with tempfile.TemporaryDirectory() as pages:
        gather(Path(pages))
        site = str(Path(sys.argv[1]).resolve())
        build(
            load_config(
                str(Path(__file__).with_name("mkdocs.yml")), docs_dir=pages, site_dir=site, strict=True
            )
        )
    print(f"{site}/index.html")
