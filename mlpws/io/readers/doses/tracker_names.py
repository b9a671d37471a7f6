"""What programs that track cells call their columns: TrackMate, CellProfiler, ilastik, trackpy, btrack and others."""

import re
from collections.abc import Iterable

from mlpws.io.readers.contents import Variable
from mlpws.io.readers.parsing.names import folded_stem, split_unit

# Each pattern matches a whole folded name. CellProfiler may put its object's name first, and a distance last.
_NUMBER = r"(id|number|num|nr|no|n°|index|idx|i|#)?"
TRACK = rf"(.*trackobjectslabel\d*|(track|tracklet|trajectory|particle){_NUMBER})"
SPOT_TIME = "positiont"
ELAPSED = rf"{SPOT_TIME}|metadata(time|timestamp|elapsedtime)|realtime|minutes?|hours?|seconds?"
FRAME = rf"(metadata)?(frames?|timepoint|timeindex|timestep){_NUMBER}|metadatat|slicen°|groupindex"
IMAGE = "imagenumber"  # CellProfiler counts on from one movie to the next
MOVIE = (
    r"(metadata)?(plate|dish|experiment|well(row|col|column)?|site|fov|field(ofview)?|(stage)?position|pos|series|"
    rf"scene|movie|video|file)({_NUMBER}|name)|groupnumber"
)
DOSE = ".*(dose|conc|ligand|treatment|drug).*"
LINEAGE = rf"(lineage|tree|root){_NUMBER}"
MOTHER_TRACK = rf"(parent|mother)track{_NUMBER}"
MOTHER = rf"(parent|mother)(cell)?{_NUMBER}"
OBJECT = "objectnumber"
PARENT_OBJECT = r".*trackobjectsparentobjectnumber\d*"
PARENT_IMAGE = r".*trackobjectsparentimagenumber\d*"
# The ways to name a position, the surest first.
COORDINATES = (
    "position[xyz]",
    ".*locationcenter[xyz]",
    ".*areashapecenter[xyz]",
    r"(centroid|center|centre|pos|centeroftheobject|objectcenter)[-.]?[xyz012]|[xyz](centroid|center|centre|pos)",
    "[xyz]",
)
# Columns that say which spot a row is and where, and so are neither a stimulus nor a response.
BOOKKEEPING = "|".join(
    [
        *(TRACK, SPOT_TIME, FRAME, IMAGE, OBJECT, LINEAGE, MOTHER, MOTHER_TRACK, *COORDINATES[:-1]),
        "(spot)?id|label|quality|radius|visibility|manualspotcolor|.*trackobjects.*|.*numberobjectnumber",
    ]
)


def is_called(pattern: str, column: Variable) -> bool:
    """Say whether a column's name fits a pattern, without its unit and any heading that stands above its own."""
    return bool(re.fullmatch(pattern, folded_stem(column.name).rpartition("/")[2]))


def called(pattern: str, columns: Iterable[Variable]) -> list[Variable]:
    return [each for each in columns if is_called(pattern, each)]


def first_called(pattern: str, columns: Iterable[Variable]) -> Variable | None:
    return next((each for each in columns if is_called(pattern, each)), None)


def counts_frames(time: Variable) -> bool:
    """Say whether a column of times counts pictures, and so has no unit."""
    return is_called(f"{FRAME}|{IMAGE}", time) and not split_unit(time.name)[1]
