"""What each quantity needs of the trials: how the two signals are paired, and what the input's law may know."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.core.recording import Segment
from mlpws.core.trials import Split, Timing, Trials
from mlpws.models.laws.cues import Cued, has_feedback
from mlpws.models.laws.protocol import InputProcess
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.planning.windows import places_of, windows_at
from mlpws.settings.inputs import FittedInput
from mlpws.settings.quantities import LEAST_SHIFTS, Quantity


def with_echoes(split: Split, *versions: Sequence[Segment]) -> Split:
    """Give each window its echo: the response at the times of its stimulus, which a law with feedback reads.

    Where the covariates are read ahead of the stimulus, so is the echo. Each of the `versions` of the segments adds
    its own columns.
    """

    def echoed(trials: Trials) -> Trials:
        places = places_of(trials) - np.array([0, split.timing.shift - trials.lead])
        echoes = [
            windows_at(each, places, trials.groups, trials.length, trials.warmup).x for each in versions
        ]
        return replace(trials, echo=np.concatenate(echoes, axis=2))

    return split.mapped(echoed)


def for_quantity(data: Dataset, quantity: Quantity, timings: Sequence[Timing]) -> Dataset:
    """Pair the signals as a `quantity` needs, in a dataset that laid out its own trials.

    Those are the benchmarks and the retina. For the mutual information they are never shifted.
    """
    if (shift := LEAST_SHIFTS[quantity]) is not None:
        shift = max(timings[0].shift, 0) if timings else shift
        if shift >= data.length:
            raise MlpwsError("A transfer entropy needs trials of at least 2 steps; raise length.")
        folds = [
            replace(split.mapped(lambda part: _shifted(part, shift)), timing=Timing(shift))
            for split in data.folds
        ]
        data = replace(data.with_folds(folds), quantity=quantity)
    if quantity == "transfer_entropy" and data.drawn_from_input:
        # These channels answer within the step, so x_t tells of s_t, which the law that drew s_t did not know.
        data = replace(data, input=FittedInput(), drawn_from_input=False)
    return data


def check_law(data: Dataset) -> None:
    """Raise an error if a declared law reacts to the response in a way that does not suit the data or the quantity."""
    law: InputProcess | FittedInput = data.input
    if isinstance(law, FittedInput) or not has_feedback(law):
        return
    if data.quantity == "mutual_information":
        raise MlpwsError(
            "This input depends on the response, and the mutual information needs the law of the stimulus alone; "
            f"use {Option('input', 'fitted')}, or {Option('quantity', 'directed_information')}."
        )
    if isinstance(law, Cued) and len(data.cells) > 1:
        raise MlpwsError(
            f"{Option('input', 'controller')} senses one response, and these data have {len(data.cells)}; "
            f"use {Option('input', 'fitted')}."
        )


def _shifted(trials: Trials, shift: int) -> Trials:
    """Return shorter trials in which each response is paired with the stimulus of `shift` steps before."""
    earlier = replace(trials, echo=trials.x).window(0, trials.s.shape[1] - shift)
    places = None if trials.places is None else trials.places + np.array([0, shift])
    return replace(earlier, x=trials.x[:, shift:], places=places)
