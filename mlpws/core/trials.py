"""Trials of a stimulus s and a response x, and their split into training, validation and test data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mlpws.core.arrays import Flags, Floats, Integers
from mlpws.core.digests import digest

# The fields of `Trials` that have an axis of time.
_SERIES = "s", "x", "frames", "z", "ahead", "echo", "skipped", "delays", "unread", "leeway"
# Those that have one entry for each trial.
_OF_TRIALS = "groups", "places", "named_groups", "stretches"


@dataclass(frozen=True)
class Timing:
    """When a response follows its stimulus, in steps. The default says that nothing was measured."""

    shift: int = 0  # x_t is paired with s_(t - shift)
    lags: int = 0  # how many values of s, after that shift, bear on x_t one by one
    memory: int = 0  # how much of the past matters at all
    strongest: tuple[int, ...] = ()  # the lags that tell most
    persistence: int = 0  # for how long the stimulus stays like itself
    feedback: int = 0  # for how long the stimulus depends on past responses and covariates
    # How many of the last covariates are the stimulus's clock, and how many after those are the response's.
    clock: tuple[int, int] = (0, 0)
    # Where the user's covariates reach the response sooner than the stimulus does: their number, and by how many
    # steps they are shifted less.
    head_start: tuple[int, int] = (0, 0)

    def at(self, shift: int) -> "Timing":
        """Return the same dependence, counted from another shift."""
        moved = shift - self.shift
        if not moved:
            return self
        strongest = tuple(each - moved for each in self.strongest if each >= moved)
        return replace(self, shift=shift, lags=max(self.lags - moved, 1), strongest=strongest)


@dataclass(frozen=True)
class Driving:
    """How the stimulus or the response drives some of the user's covariates, which then reveal the earlier stimulus."""

    columns: tuple[int, ...]  # of those covariates
    latency: int  # steps after which the first of them answers; at least 1
    reach: int  # steps for which they go on to tell of a value of the stimulus
    lead: int = 0  # steps by which the marginal reads the user's covariates ahead of the stimulus
    head_start: int = 0  # steps by which the channel does so; at most the `lead`
    is_before_response: bool = False  # whether the covariates that are read ahead still come before x


@dataclass(frozen=True)
class Trials:
    """Trials of equal length, whose first `warmup` steps are context: never trained on, never scored."""

    s: Floats  # [trial, time, feature]
    x: Floats  # [trial, time, feature]
    groups: Integers  # [trial]; trials with different labels count as independent
    warmup: int = 0
    frames: Flags | None = None  # [trial, time]; where a new frame begins, if the input is held in between
    # [trial, 2]; the segment of a recording, and the step there of the first x
    places: Integers | None = None
    # [trial, time, feature]; the covariates. A shift moves them with s, except for the response's clock
    # and for any head start.
    z: Floats | None = None
    # The responses at the times of `latest_covariates`, or else of s, where the input's law may depend on them.
    echo: Floats | None = None
    skipped: Flags | None = None  # [trial, time]; steps whose response the filter does not score
    # [trial, time]; x was read so many steps after its place, as the latency drifts
    delays: Integers | None = None
    # [trial, time, feature]; the part of the clock that a ready-made channel has no input for, so only laws read it
    unread: Floats | None = None
    # [trial, time, function]; functions of time by some multiple of which the fitted clock may be off
    leeway: Floats | None = None
    named_groups: Integers | None = None  # [trial]; such as the well, if the user has named groups
    stretches: Integers | None = None  # [trial]; the stretch of the stimulus, where `groups` joins several
    driving: Driving | None = None  # None unless some covariates are driven
    ahead: Floats | None = None  # [trial, time, feature]; the user's covariates, `lead` steps after s

    @classmethod
    def joined(cls, parts: Sequence["Trials"]) -> "Trials":
        """Join several sets of trials into one, with the shortest of their warm-ups."""
        if len(parts) == 1:
            return parts[0]
        warmup = min(part.warmup for part in parts)
        parts = [part.window(part.warmup - warmup, warmup + part.length) for part in parts]
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts])
            for name in (*_SERIES, *_OF_TRIALS)
            if all(getattr(part, name) is not None for part in parts)
        }
        return cls(warmup=warmup, driving=parts[0].driving, **arrays)

    def __len__(self) -> int:
        return len(self.s)

    def __getitem__(self, index: slice | Integers | Flags) -> "Trials":
        return replace(self, **self._picked(index, *_SERIES, *_OF_TRIALS))

    def window(self, first: int, steps: int) -> "Trials":
        """Return `steps` steps of every trial, from `first` on. The first of them are again the warm-up."""
        places = None if self.places is None else self.places + np.array([0, first])
        return replace(self, places=places, **self._picked(np.s_[:, first : first + steps], *_SERIES))

    def with_covariates(self, s: Floats) -> Floats:
        """Append the covariates to a stimulus as further features, which is how a channel takes them."""
        return s if self.z is None else np.concatenate([s, self.z[:, : s.shape[1]]], axis=2)

    def beside_covariates(self, values: Floats, time: int) -> Floats:
        """Append the covariates at one step to the `[trial, particle, feature]` stimuli of that step."""
        if self.z is None:
            return values
        return np.concatenate([values, self.z[:, time : time + 1].repeat(values.shape[1], axis=1)], axis=2)

    @property
    def for_channel(self) -> "Trials":
        """The same trials, with the covariates as further features of the stimulus."""
        return replace(self, s=self.with_covariates(self.s), z=None)

    @property
    def covariates(self) -> Floats:
        """The covariates, as an array with no features if there are none."""
        return self.s[..., :0] if self.z is None else self.z

    @property
    def lead(self) -> int:
        """The steps by which the user's covariates are read ahead of the stimulus."""
        return self.driving.lead if self.driving else 0

    @property
    def latest_covariates(self) -> Floats:
        """The covariates that a marginal conditions on: the user's, with any lead, and then the clock."""
        if self.ahead is None:
            return self.covariates
        return np.concatenate([self.ahead, self.covariates[..., self.ahead.shape[2] :]], axis=2)

    @property
    def whole_covariates(self) -> Floats:
        """The user's covariates, from the first step in z to the last one that is read ahead."""
        if self.ahead is None or self.driving is None:
            return self.covariates
        early = self.covariates[:, : self.lead - self.driving.head_start, : self.ahead.shape[2]]
        return np.concatenate([early, self.ahead], axis=1)

    @property
    def with_least_lead(self) -> "Trials":
        """The trials of a mutual information, with the covariates read ahead only until just before they answer."""
        if self.driving is None or self.ahead is None or self.driving.head_start:
            return self
        lead = min(self.driving.latency - 1, self.lead)
        ahead = self.whole_covariates[:, lead : lead + self.s.shape[1]]
        return replace(self, ahead=ahead, driving=replace(self.driving, lead=lead))

    @property
    def response_steps(self) -> Integers:
        """How many steps after its trial's place each x was recorded, `[trial, time]`."""
        steps = np.broadcast_to(np.arange(self.x.shape[1]), self.x.shape[:2])
        return steps if self.delays is None else steps + self.delays

    @property
    def for_law(self) -> Floats | None:
        """The covariates that a law of the stimulus may read, if there are any."""
        if self.unread is not None:
            return np.concatenate([self.latest_covariates, self.unread], axis=2)
        return None if self.z is None else self.latest_covariates

    @property
    def length(self) -> int:
        """The number of scored steps."""
        return self.s.shape[1] - self.warmup

    @property
    def digest(self) -> str:
        return digest(
            self.s,
            self.x,
            self.groups,
            self.warmup,
            self.frames,
            self.z,
            self.echo,
            *(each for each in (self.skipped, self.unread, self.ahead, self.driving) if each is not None),
        )

    @property
    def frame_values(self) -> Floats:
        """The stimulus with one step for each frame."""
        return self.at_frames(self.s)

    def still_within_frames(self, noise: Floats) -> Floats:
        """Turn `[trial, time, feature]` noise into noise that keeps one value through each frame."""
        if self.frames is None:
            return noise
        return np.take_along_axis(
            noise, self.frames.cumsum(axis=1).clip(max=noise.shape[1] - 1)[..., None], 1
        )

    def blurred(self, noise: Floats) -> "Trials":
        """The same trials, with noise added to each frame of the stimulus."""
        return replace(self, s=self.s + self.still_within_frames(noise))

    def at_frames(self, values: Floats) -> Floats:
        """Keep the first step of each frame of `[trial, time, ...]` values, for as many frames as every trial has."""
        if self.frames is None:
            return values
        begins = self.frames.copy()
        begins[:, 0] = True
        kept = begins & (begins.cumsum(axis=1) <= begins.sum(axis=1).min())
        return values[kept].reshape(len(self), kept[0].sum(), *values.shape[2:])

    @property
    def first_showings(self) -> "Trials":
        """These trials, less those that repeat the stimulus of the one before them, as frozen noise does."""
        stretches = self.groups if self.stretches is None else self.stretches
        is_new = np.r_[True, stretches[1:] != stretches[:-1]]
        if is_new.all() or self.places is None:
            return self
        # The windows of one showing follow each other closely, and a repeat lies elsewhere.
        first = self.places[np.flatnonzero(is_new)][is_new.cumsum() - 1]
        offsets = self.places - first
        return self[(offsets[:, 0] == 0) & (np.abs(offsets[:, 1]) <= self.length)]

    @property
    def usual_rate_start(self) -> int:
        """The steps that a rate leaves out as onset. After a warm-up, the onset is milder."""
        return self.length // (8 if self.warmup else 4)

    @property
    def steps(self) -> int:
        """The number of scored steps in all trials together."""
        return len(self) * self.length

    def _picked(self, index: Any, *names: str) -> dict[str, Any]:
        return {name: values[index] for name in names if (values := getattr(self, name)) is not None}


@dataclass(frozen=True)
class Split:
    """One fold of the data: training trials fit the model, validation trials make choices, test trials are scored."""

    train: Trials
    validation: Trials
    test: Trials
    timing: Timing = field(default_factory=Timing)

    @property
    def parts(self) -> tuple[Trials, Trials, Trials]:
        return self.train, self.validation, self.test

    def mapped(self, change: Callable[[Trials], Trials]) -> "Split":
        """Apply a change to each of the three parts."""
        return Split(change(self.train), change(self.validation), change(self.test), self.timing)
