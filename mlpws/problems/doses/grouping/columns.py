"""Finding the unused column of a table, such as the well, whose levels (values) hold cells that are alike."""

import re
from collections.abc import Mapping

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.problems.doses.grouping.resemblance import Resemblance, is_beyond_chance, numbered
from mlpws.problems.series.planning.splits import FOLDS

# The headings of columns that name something in which cells are handled together.
_BATCH = re.compile(
    "well|fov|field|site|position|plate|dish|replicate|batch|slide|coverslip|chamber|movie|session|experiment|"
    "animal|mouse|subject|donor|colony|lineage|clone|(?<![a-z])(?:rep|run|day|date|exp|pos)(?![a-z])"
)
# The share of the cells that have their level's commonest dose, if levels lie within doses but for a few slips.
_PURE = 0.9


def names_a_batch(name: str) -> bool:
    """Whether a column is called after something in which cells are handled together."""
    return bool(_BATCH.search(name.casefold()))


def lies_within(fine: Integers, coarse: Integers) -> bool:
    """Whether the cells with one `fine` label nearly always share their `coarse` one."""
    pairs = numbered(fine, coarse)
    most = np.zeros(fine.max() + 1)
    np.maximum.at(most, fine, np.bincount(pairs)[pairs])
    return bool(most.sum() >= _PURE * len(fine))


def telling_column(values: Floats, dose: Integers, columns: Mapping[str, Integers]) -> str | None:
    """Return the name of the column to group by, if the cells of any are alike in their traits, the `values`.

    A model can mistake a level for a dose where levels lie within doses, so such columns come first. One that cuts
    across the doses counts only if its name is that of a batch, for a genotype or a cell's size belongs to the answer.
    """
    nested = [name for name, levels in columns.items() if lies_within(levels, dose)]
    crossed = [name for name in columns if name not in nested and names_a_batch(name)]
    test = Resemblance(values, dose)
    for names in (nested, crossed):
        sigmas = {name: test.sigmas(columns[name]) for name in names}
        alike = [name for name in names if is_beyond_chance(sigmas[name], len(nested) + len(crossed))]
        if not alike:
            continue
        best = max(alike, key=lambda name: (names_a_batch(name), sigmas[name]))
        if names is crossed:
            return best
        # Fields of view are alike within their well too, which few wells could not show. So the coarsest column
        # wins that holds the best one, unless it leaves a dose with a single level where the best one does not.
        fewest = min(_fewest_levels(columns[best], dose), 2)
        holders = [
            name
            for name in alike
            if lies_within(columns[best], columns[name]) and _fewest_levels(columns[name], dose) >= fewest
        ]
        return min(holders, key=lambda name: (len(np.unique(columns[name])), name != best))
    return None


def groups_of(levels: Integers, dose: Integers) -> Integers:
    """Return each cell's group. Plates that are too few to fill the folds are taken dose by dose, as wells are."""
    return numbered(levels) if len(np.unique(levels)) >= FOLDS else numbered(levels, dose)


def _fewest_levels(levels: Integers, dose: Integers) -> int:
    """Return the number of levels in the dose that has the fewest."""
    return min(len(np.unique(levels[dose == each])) for each in np.unique(dose))
