"""Run as a program: load a MATLAB file with SciPy, and hand its variables to the parent process.

A corrupt file can crash SciPy's compiled reader, and must not take the user's process with it.
"""

import pickle
import sys
import warnings
from pathlib import Path
from typing import Any

from scipy import io


def _variables(path: Path) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    # SciPy only warns of a variable that it cannot read.
    warnings.filterwarnings("error", message="Unreadable variable")
    with path.open("rb") as stream:
        saved = io.loadmat(stream)
        if "None" not in saved or not isinstance(saved["None"], io.matlab.MatlabOpaque):
            return dict(saved)
        # Tables, strings and other objects all come under that one name, and know their own.
        del saved["None"]
        home = io.matlab if hasattr(io.matlab, "varmats_from_mat") else io.matlab._mio5  # as in SciPy 1.14
        for name, part in home.varmats_from_mat(stream):
            if name == "None":
                value = io.loadmat(part)["None"]
                saved[value[0][0].decode()] = value
    return dict(saved)


if __name__ == "__main__":
    try:
        outcome: Any = _variables(Path(sys.argv[1]))
    except MemoryError:
        outcome = MemoryError()
    except Exception as error:
        outcome = ValueError(str(error) or type(error).__name__)
    pickle.dump(outcome, sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)
