"""What an unfinished job has logged to W&B, kept so that its next attempt can go on in the same run.

The client's own files cannot serve. A kill may cut them off anywhere, and only its server reads them.
"""

import json
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

from mlpws.runtime.checksums import if_undamaged, with_checksum


class Journal:
    """A file with a line of JSON for each attempt's run id and for each row of metrics. Damaged lines are skipped.

    Attributes:
        run_id: The W&B id of the last attempt, if there was one.
        earlier_rows: All that the earlier attempts logged, in order.
    """

    def __init__(self, folder: Path, job_identity: str) -> None:
        self._path = folder / f"unfinished-{job_identity}.log"
        self.run_id: str | None = None
        self.earlier_rows: list[dict[str, Any]] = []
        for entry in self._entries():
            if isinstance(entry, str):
                self.run_id = entry
            else:
                self.earlier_rows.append(entry)
        self._not_yet_repeated = Counter(map(_as_json, self.earlier_rows))

    def begin(self, run_id: str) -> None:
        """Note that an attempt has begun, under this W&B id."""
        self._path.parent.mkdir(parents=True, exist_ok=True)
        self._append(_as_json(run_id))

    def add(self, row: dict[str, Any]) -> bool:
        """Note a row, and return whether it is new. A resumed job tells again some that an earlier attempt logged."""
        text = _as_json(row)
        if self._not_yet_repeated[text]:
            self._not_yet_repeated[text] -= 1
            return False
        self._append(text)
        return True

    def delete(self) -> None:
        self._path.unlink(missing_ok=True)

    def _entries(self) -> list[Any]:
        with suppress(FileNotFoundError):
            lines = (if_undamaged(line, self._path.name) for line in self._path.read_bytes().splitlines())
            return [json.loads(line) for line in lines if line]
        return []

    def _append(self, text: str) -> None:
        # The line break comes first, so that a line which a kill cut short spoils no other.
        with self._path.open("ab") as file:
            file.write(b"\n" + with_checksum(text.encode(), self._path.name))


def _as_json(entry: Any) -> str:
    return json.dumps(entry, sort_keys=True, default=float)
