"""Fetch the retina recording from the repository that accompanies the paper, and verify it."""

import argparse
import hashlib
import sys
import tempfile
from pathlib import Path

import pooch

from mlpws.core.errors import MlpwsError
from mlpws.runtime.files import written_atomically
from mlpws.runtime.printing import let_streams_take_any_text

URL = (
    "https://raw.githubusercontent.com/manuel-rhdt/ml-pws/"
    "9cb30f17a2215fc16aa5bbe7f14fde7b4f3417dc/data/barmovie0113extended.data"
)
# The repository publishes no other checksum than git's, which pooch cannot check.
BLOB_ID = "37c3a84f4878aedb1bcc7b69987525a2ae59f6ed"
PATH = Path("data/barmovie0113extended.data")


def blob_id(content: bytes) -> str:
    """Return the name that git gives to these bytes."""
    return hashlib.sha1(b"blob %d\0" % len(content) + content).hexdigest()


def download(url: str, path: Path, expected: str) -> None:
    """Put the file with the `expected` blob id at `path`, unless it is there. No other file is ever overwritten."""
    if path.exists():
        if blob_id(path.read_bytes()) != expected:
            raise MlpwsError(f"{path} exists but is not the pinned recording; move it away and try again.")
        return
    try:
        with tempfile.TemporaryDirectory() as folder:
            content = Path(pooch.retrieve(url, known_hash=None, path=folder)).read_bytes()
    except (OSError, ValueError) as error:
        raise MlpwsError(
            f"Cannot download {url} ({error}); fetch it by hand and save it as {path}."
        ) from error
    if blob_id(content) != expected:
        raise MlpwsError(
            f"What came from {url} is not the pinned recording, so nothing was saved; try again."
        )
    with written_atomically(path) as scratch:
        scratch.write_bytes(content)


def main() -> None:
    let_streams_take_any_text()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--url", default=URL, help="a mirror of the file")
    parser.add_argument("--path", type=Path, default=PATH)
    arguments = parser.parse_args()
    pooch.get_logger().setLevel("WARNING")  # or it would ask for a checksum of its own kind
    try:
        download(arguments.url, arguments.path, BLOB_ID)
    except MlpwsError as error:
        sys.exit(f"Error: {error}")
    print(f"{arguments.path} is in place and verified.")


if __name__ == "__main__":
    main()
