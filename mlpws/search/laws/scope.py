"""The recorded stimulus as the laws of a race see it: with one step a frame, and to a common resolution."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.trials import Trials
from mlpws.models.laws.cues import Cues
from mlpws.models.laws.fitted import FittedLaw
from mlpws.models.laws.lattice import FLOOR
from mlpws.models.laws.levels import Alphabet
from mlpws.models.laws.warped import Warp
from mlpws.models.solvers.laws import counting
from mlpws.models.solvers.laws.shaped import recurring_values
from mlpws.search.laws.making import Linear, Maker, name_of

MOST_VALUES = 400_000  # of the training paths, and again of the validation paths


class LinearBase(NamedTuple):
    """A linear law, on which a more general one can stand."""

    law: FittedLaw
    linear: Linear
    paths: Sequence[Floats]  # for training and for validation, after any warp
    warp: Warp | None = None


@dataclass(frozen=True)
class LawScope:
    """The data and the wishes of one law race."""

    train: Trials
    validation: Trials
    everything: Trials  # from which only the list of possible values is taken
    order: int | None = None  # of the one law that was asked for
    is_plain: bool = False  # whether only AR processes and Markov chains may enter
    floor: float = FLOOR  # the white noise that continuous laws hold, in standard deviations
    cues: Cues | None = None  # what the laws may know besides the stimulus's own past
    information: float = 0.0  # in nats a step, roughly; a law need be right only to a small share of it

    @property
    def is_open(self) -> bool:
        """Whether any kind of law may enter."""
        return self.order is None and not self.is_plain

    @cached_property
    def paths(self) -> tuple[Floats, Floats]:
        """The training and the validation stimulus, with one step a frame."""
        paths = [each.frame_values for each in (self.train, self.validation)]
        length = min(each.shape[1] for each in paths)
        train, validation = (each[: 2 + MOST_VALUES // each[0].size, :length] for each in paths)
        return train, validation

    @property
    def are_trials(self) -> bool:
        """Whether all paths start at the start of something, and keep one frame clock."""
        frames, places = self.everything.frames, self.everything.places
        is_whole = places is None or not np.ptp(places[:, 1])
        has_one_clock = frames is None or bool((frames == frames[0]).all())
        return is_whole and not self.everything.warmup and has_one_clock

    @cached_property
    def alphabet(self) -> Alphabet | None:
        """The levels that the stimulus takes, unless they are too many to count."""
        return counting.alphabet_of(self.everything.s)

    @property
    def is_discrete(self) -> bool:
        """Whether the levels are so few, or so tied across features, that no continuous law could describe them."""
        alphabet = self.alphabet
        if alphabet is None or len(alphabet) < 2:
            return False
        return len(alphabet) <= counting.FEW_LEVELS or alphabet.values.ndim > 1

    @cached_property
    def recurring(self) -> Floats | None:
        """The values that a continuous stimulus takes again and again, if there are any."""
        return recurring_values(self.paths[0])

    @cached_property
    def maker(self) -> Maker:
        train, validation = self.paths
        trials = self.train[: len(train)], self.validation[: len(validation)]
        return Maker(trials, train.shape[1], train.shape[1] if self.are_trials else 0, self.cues)

    @cached_property
    def linear(self) -> LinearBase:
        """The autoregressive law of the values as they were recorded."""
        paths = [self.dithered(each) for each in self.paths]
        linear = self.maker.linear(paths, self.order)
        return LinearBase(self.maker.law(name_of(linear), linear, "density"), linear, paths)

    @cached_property
    def telling_cues(self) -> tuple[int, ...]:
        """The cues that tell of what the linear law leaves."""
        return self.maker.picks(self.linear.linear, self.linear.paths[0])

    @cached_property
    def resolution(self) -> Floats:
        """The standard deviation of the floor's white noise, for each feature."""
        std = self.paths[0].std(axis=(0, 1))
        return self.floor * np.where(std > 0, std, std.max() or 1.0)

    @property
    def width(self) -> Floats:
        """The width of the even noise that has the entropy of the floor's."""
        return self.resolution * np.sqrt(2 * np.pi * np.e)

    def dithered(self, values: Floats, trials: Trials | None = None) -> Floats:
        """Add the floor's noise, which is the same for every law, and keeps still within the frames of `trials`."""
        rng = np.random.default_rng(values.size)
        noise = self.resolution * rng.standard_normal(values.shape)
        if self._level_widths is not None and self.alphabet is not None:
            noise += self._level_widths[self.alphabet.letters(values)] * rng.uniform(-0.5, 0.5, values.shape)
        return values + (noise if trials is None else trials.still_within_frames(noise))

    def log_widths(self, values: Floats, law: FittedLaw) -> Floats | float:
        """Return what turns this law's log density at each step into the log probability of one resolved value."""
        if self._level_widths is None or self.alphabet is None or law.measure == "mixed":
            return float(np.log(self.width).sum())
        return np.asarray(np.log(self._level_widths[self.alphabet.letters(values)]).sum(axis=-1))

    @cached_property
    def _level_widths(self) -> Floats | None:
        """The ranges that levels stand for, if they are so many that a continuous law may describe them."""
        alphabet = self.alphabet
        if alphabet is None or alphabet.values.ndim > 1 or len(alphabet) <= counting.FEW_LEVELS:
            return None
        return np.asarray(np.gradient(alphabet.values))
