"""What a response encodes, by a channel: its filters, their nonlinearities, its own past, and its spectrum."""

from dataclasses import dataclass

from mlpws.core.arrays import Floats, Integers


@dataclass(frozen=True)
class Filters:
    """The weighted sums of the recent stimulus to which a channel is most sensitive, the most telling first."""

    lags: Integers  # in steps; they begin at 0, or below it if the channel reads the stimulus ahead
    weights: Floats  # [filter, lag, feature], each filter of unit length
    stderrs: Floats  # NaN where there is only one channel
    shares: Floats  # [filter]; of the channel's sensitivity to the stimulus


@dataclass(frozen=True)
class Nonlinearity:
    """The mean recorded response against each filter's output. An empty bin is NaN."""

    drives: Floats  # [filter, bin]; the mean output in the bin, in standard deviations
    responses: Floats  # [filter, bin, cell]
    stderrs: Floats


@dataclass(frozen=True)
class History:
    """The effect of each cell's own past on it, from lag 1 on. It is NaN where it could not be measured."""

    effects: Floats  # [cell, lag]
    stderrs: Floats
    # If so, an effect is the factor by which one event multiplies the expected count. Otherwise it is the weight of
    # the earlier value in the next one.
    is_factor: bool


@dataclass(frozen=True)
class Density:
    """The rate of information by frequency of the stimulus. It is empty if there is no rate to divide."""

    cycles: Floats  # the frequencies, in cycles a step
    bits: Floats  # for each cycle
    stderrs: Floats


@dataclass(frozen=True)
class Encoding:
    """All that is read off the channels of one estimate."""

    filters: Filters
    nonlinearity: Nonlinearity
    history: History
    density: Density
