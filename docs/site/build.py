"""Build the documentation site into a directory, and fail on any broken link.

The pages link to each other as they lie in the repository, so they are gathered in that same layout first.
"""

import logging
import shutil
import sys
import tempfile
from pathlib import Path

from mkdocs.commands.build import build
from mkdocs.config import load_config
from nbconvert import MarkdownExporter

import mlpws

ROOT = Path(__file__).parents[2]
# What the site takes from the repository as it is: the pages, and the files that they show or link to.
_COPIED = (
    "README.md",
    "CHANGELOG.md",
    "CITATION.cff",
    "conf/experiment/*.yaml",
    "docs/*.md",
    "docs/site/*.css",
    "docs/site/*.js",
    "docs/tutorials/*.md",
    "experiments/*/README.md",
    "experiments/*/*.csv",
    "experiments/*/*.png",
)
_FIRST_NAMES = "estimate", "transfer_entropy", "pairwise", "read", "simulate"  # which open the API reference
_API_OPENING = """# API reference

These are all the public names, and [The Python API](python.md) shows how they fit together. The examples assume
`import mlpws` and `import numpy as np`."""


def copy_files(into: Path) -> None:
    for pattern in _COPIED:
        for path in ROOT.glob(pattern):
            target = into / path.relative_to(ROOT)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, target)


def convert_notebooks(tutorials: Path) -> None:
    """Write each notebook into this folder as a Markdown page, with its stored pictures beside it."""
    for path in ROOT.glob("docs/tutorials/*.ipynb"):
        text, resources = MarkdownExporter().from_filename(str(path), {"unique_key": path.stem})
        (tutorials / f"{path.stem}.md").write_text(text, "utf-8")
        for name, picture in resources["outputs"].items():
            (tutorials / name).write_bytes(picture)


def adapt_page(page: Path) -> None:
    """Point a page's links at the converted notebooks, and unescape its vertical bars."""
    lines = page.read_text("utf-8").replace(".ipynb)", ".md)").splitlines(keepends=True)
    # Outside a table, Markdown for the site keeps the backslash that the repository's view drops.
    page.write_text(
        "".join(line if line.startswith("|") else line.replace(r"\|", "|") for line in lines), "utf-8"
    )


def write_api_reference(page: Path) -> None:
    """Write the page that mkdocstrings fills from the docstrings, with the functions before the classes."""
    names = dict.fromkeys([*_FIRST_NAMES, *sorted(mlpws.__all__, key=str.swapcase)])
    entries = "".join(f"\n::: mlpws.{name}\n" for name in names)
    page.write_text(f"{_API_OPENING}\n{entries}", "utf-8")


def build_site(site: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        pages = Path(folder)
        copy_files(pages)
        convert_notebooks(pages / "docs/tutorials")
        for page in pages.rglob("*.md"):
            adapt_page(page)
        write_api_reference(pages / "docs/api.md")
        config = Path(__file__).with_name("mkdocs.yml")
        build(load_config(str(config), docs_dir=folder, site_dir=str(site), strict=True))
    print(site / "index.html")


if __name__ == "__main__":
    logging.basicConfig(format="%(message)s")
    build_site(Path(sys.argv[1]).resolve())
