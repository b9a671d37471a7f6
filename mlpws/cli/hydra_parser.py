"""Letting Hydra 1.3 build its parser of arguments on Python 3.14."""

from argparse import ArgumentParser
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def unchecked_help_texts() -> Iterator[None]:
    """Switch off argparse's check of help texts. It came with Python 3.14, and fails on a lazy one of Hydra's."""
    ArgumentParser._check_help = lambda *_: None  # type: ignore[attr-defined]
    try:
        yield
    finally:
        del ArgumentParser._check_help  # type: ignore[attr-defined]
