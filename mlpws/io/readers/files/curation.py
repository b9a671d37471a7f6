"""Leaving out cells by the labels that their software, or a person, gave them."""

from collections.abc import Sequence

from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.io.readers.contents import Variable
from mlpws.io.readers.keys import idle_key
from mlpws.io.readers.wording import listed, quoted

_REJECTED = {"noise", "other"}  # as phy and suite2p label what is no cell


def curated(
    variables: Sequence[Variable], quality: Sequence[str] | None
) -> tuple[list[Variable], list[Finding]]:
    """Return the variables with only the cells that have a label in `quality`, and a note of those left out.

    Without a `quality`, all are kept that were not rejected.
    """
    if quality and not any(each.qualities for each in variables):
        raise idle_key("quality", f"{variables[0].label} has no curation labels")
    kept, findings = [], []
    for variable in variables:
        labels = variable.qualities
        wanted = [each.lower() for each in quality] if quality else sorted(set(labels) - _REJECTED)
        rows = [row for row, label in enumerate(labels) if label in wanted]
        if labels and not rows:
            raise MlpwsError(
                f"No cell is labelled {' or '.join(map(quoted, wanted)) or 'as usable'}; "
                f"choose {Option('dataset.quality')} from {listed(sorted(set(labels)))}."
            )
        if len(rows) == len(labels):
            kept.append(variable)
        else:
            kept.append(variable.with_cells(rows))
            cause = f"Kept the {len(rows)} of {len(labels)} cells that are labelled {listed(wanted)}"
            remedy = f"{Option('dataset.quality')} chooses others"
            findings.append(
                Finding("curated", cause, remedy, {"kept": len(rows), "cells": len(labels)}, is_note=True)
            )
    return kept, findings
