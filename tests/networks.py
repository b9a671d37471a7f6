"""Small reaction networks in Antimony, and a way to simulate them."""

import tempfile
from pathlib import Path

import mlpws

_FOLDER = tempfile.TemporaryDirectory()


def switch(name, on, off):
    """A species that is 0 or 1."""
    return f"=> {name}; (1 - {name}) * ({on})\n{name} => ; {name} * ({off})\n{name} = 0\n"


TELEGRAPH = switch("S", 1, 1)


def saved(text):
    """Write a model to a temporary file, and return its path."""
    with tempfile.NamedTemporaryFile(dir=_FOLDER.name, delete=False) as file:
        file.write(text if isinstance(text, bytes) else text.encode())
    return Path(file.name)


def simulated(text, **keys):
    """Simulate a model, in a few short trials unless `keys` ask for more."""
    sizes = {"duration": 2, "dt": 0.5, "n_train": 2, "n_val": 2, "n_test": 2}
    return mlpws.simulate("network", path=saved(text), **sizes | keys)
