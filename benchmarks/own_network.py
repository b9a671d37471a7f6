"""The tutorial's GRU beside the built-in LSTM, on Example II."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import mlpws
from benchmarks.timing import Row, median_seconds

_TUTORIAL = Path(__file__).parents[1] / "docs/tutorials/own-network.md"


def against_built_in() -> Iterator[Row]:
    exec(
        re.findall(r"```python\n(.*?)```", _TUTORIAL.read_text("utf-8"), re.DOTALL)[0],
        parts := {"__name__": "parts"},
    )
    data = mlpws.simulate("example2")
    gru, lstm = results = [mlpws.estimate(data, model=model) for model in (parts["Gru"], "lstm")]
    yield Row(
        "A user's GRU against the LSTM",
        f"{gru.mi:.2f} against {lstm.mi:.2f} nats",
        "2%",
        abs(gru.mi / lstm.mi - 1) <= 0.02,
    )
    for label, particles in (("as chosen", None), ("M=256", 256)):
        own, ours = median_seconds(
            *(partial(mlpws.estimate, data, channel=each.channels, particles=particles) for each in results),
            repeats=5,
        )
        text = f"{own / ours:.1f}x as long ({own:.1f} against {ours:.1f} s)"
        yield Row(
            f"Its filter, with the choice of the scheme; particles {label}", text, "3x", own / ours <= 3
        )
