"""search.json: the inputs that a capacity search has tried, saved as they come."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mlpws.files import write_json
from mlpws.resuming.attempt import Attempt

SEARCH_FILE = "search.json"
Evaluations = dict[str, dict[str, Any]]  # by their point in the search's unit cube


@dataclass(frozen=True)
class SavedEvaluations:
    attempt: Attempt

    def load(self) -> Evaluations:
        """Those of this very job: its settings, data and code. Any others can be computed again."""
        try:
            identity, evaluations = read_search(self.attempt.claim(SEARCH_FILE))
        except (OSError, json.JSONDecodeError, UnicodeError, KeyError, TypeError):
            return {}
        return evaluations if identity == self.attempt.identity else {}

    def save(self, evaluations: Evaluations) -> None:
        content = {"format": 1, "identity": self.attempt.identity, "evaluations": evaluations}
        write_json(self.attempt.claim(SEARCH_FILE), content)


def read_search(path: Path) -> tuple[str, Evaluations]:
    """The identity of the job that wrote the file, and its evaluations."""
    stored = json.loads(path.read_text("utf-8"))
    return stored["identity"], dict(stored["evaluations"])
