"""The class of our figures. It stands alone, so that Matplotlib loads only once something is drawn."""

import io
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure


class Picture(Figure):
    """A figure that a notebook shows whether or not pyplot has been used."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        """Save the figure. In PDF and SVG its text stays text, as journals ask."""
        with rc_context({"pdf.fonttype": 42, "ps.fonttype": 42, "svg.fonttype": "none"}):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        return png_bytes(self)


def png_bytes(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    return buffer.getvalue()
