"""Running a tutorial's notebook without Jupyter.

`python -m tests.docs.notebooks` runs them all, and stores in each what it prints and draws now.
"""

import ast
import base64
import io
import json
from contextlib import chdir, redirect_stdout
from tempfile import TemporaryDirectory
from unittest.mock import patch

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from tests.docs.pages import TUTORIALS


def code_cells(notebook):
    return [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]


def stored_text(cell):
    return "".join(line for output in cell["outputs"] for line in output.get("text", ()))


def run_cell(cell, names):
    """Run a cell among the variables `names`, and return the text and the pictures that Jupyter would show."""
    plt.switch_backend("agg")
    code, pictures = ast.parse("".join(cell["source"])), []
    # Jupyter shows the value of a last expression.
    last = code.body.pop().value if isinstance(code.body[-1], ast.Expr) else None

    def show():
        pictures.append(plt.gcf())
        plt.close()

    with redirect_stdout(io.StringIO()) as printed, patch.object(plt, "show", show):
        exec(compile(code, cell["id"], "exec"), names)
        value = eval(ast.unparse(last), names) if last else None
    if isinstance(value, Figure):
        pictures.append(value)
    return printed.getvalue(), pictures


def refresh(path):
    """Replace the outputs in a notebook's file by those of a new run."""
    notebook, names = json.loads(path.read_text("utf-8")), {}
    for cell in code_cells(notebook):
        text, pictures = run_cell(cell, names)
        cell["outputs"] = []
        if text:
            cell["outputs"].append({"name": "stdout", "output_type": "stream", "text": text.splitlines(True)})
        for picture in pictures:
            picture.savefig(png := io.BytesIO(), format="png", dpi=100, bbox_inches="tight")
            data = {"image/png": base64.b64encode(png.getvalue()).decode(), "text/plain": [repr(picture)]}
            cell["outputs"].append({"data": data, "metadata": {}, "output_type": "display_data"})
    path.write_text(json.dumps(notebook, indent=1, ensure_ascii=False) + "\n", "utf-8")


if __name__ == "__main__":
    with TemporaryDirectory() as folder, chdir(folder):  # the notebooks write files
        for each in sorted(TUTORIALS.glob("*.ipynb")):
            refresh(each)
