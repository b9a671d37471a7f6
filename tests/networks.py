"""Small reaction networks in Antimony, a way to simulate them, and checks of a model's two bounds."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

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


def sigmas(values):
    """Return by how many standard errors the mean of some values lies above zero."""
    return values.mean() / (values.std(ddof=1) / np.sqrt(len(values)))


def brackets(result, bits):
    lowest = result.rate_bits - 3 * result.rate_bits_stderr
    return lowest < bits < result.rate_bits_upper + 3 * result.rate_bits_upper_stderr


def check_sandwich(few, paths, truth):
    """Check the bounds of a `Sandwich` against each trial's exact score: on their sides of it, and closing in on it."""
    assert sigmas(truth) > 3
    lower, upper = (each[:, -1] - truth for each in few.bounds(few.run(paths, (0,))))
    assert sigmas(lower) < 0 < sigmas(upper)
    many = replace(few, particles=512)
    for errors in (each[:, -1] - truth for each in many.bounds(many.run(paths, (0,)))):
        assert abs(sigmas(errors)) < 4
        assert errors.std() < truth.std() / 3
