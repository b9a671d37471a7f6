"""The contest among laws for a recorded stimulus, on the likelihood of held-out paths.

With a wrong law the estimate can exceed the truth, by at most what the true law would gain over it in such a
contest. So the winner is the law to use, and a rival's gain says how wrong a declared law is at least.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlpws.arrays import Floats
from mlpws.diagnostics.noise import is_white_noise
from mlpws.models.laws.cues import Cued, Cues, Told, has_feedback, on_trials
from mlpws.models.laws.lattice import FLOOR
from mlpws.models.laws.levels import Alphabet
from mlpws.models.laws.protocol import InputProcess, path_log_prob
from mlpws.models.laws.warped import Warp, warped_paths
from mlpws.models.solvers import counting
from mlpws.models.solvers.candidate import Candidate, simplest_adequate
from mlpws.models.solvers.shaped import recurring_values
from mlpws.models.solvers.warps import fit_timed_warp, fit_value_warp
from mlpws.selection.law_making import Maker, is_cued, name_of
from mlpws.trials import Trials

_MOST_VALUES, _MOST_NETWORK_FEATURES, _MOST_CUED_FEATURES = 400_000, 8, 16
# A law has to beat a simpler one by this many standard errors, and by this share of a nat for each change.
_SIGMAS, _MARGIN = 2.0, 0.008
_MUCH = 0.5  # nats a step


@dataclass(frozen=True)
class Contest:
    train: Trials
    validation: Trials
    everything: Trials  # from which only the list of possible values is taken
    order: int | None = None  # of the one law that was asked for
    is_plain: bool = False  # whether only AR processes and Markov chains may enter
    floor: float = FLOOR  # the white noise that continuous laws hold, in standard deviations
    cues: Cues | None = None  # what the laws may know besides the stimulus's own past

    @property
    def ranked(self) -> list[Candidate]:
        """The winner, and then its rivals from the best on."""
        entries = list(self._entries())
        if self._is_open and self._are_trials:
            parts = [each.frame_values for each in (self.train, self.validation, self.everything)]
            # A short table is the simplest law of all, and a long one the most general.
            if table := counting.fit_table(*parts):
                law = Candidate(f"a table of {len(table.paths)} whole path(s)", table, "mass")
                entries.insert(0 if len(table.paths) <= counting.FEW_LEVELS else len(entries), law)
        # Training data have shown that the cues matter, so a law without them has to do better to win.
        best = max(entries, key=lambda each: np.nan_to_num(self._frame_scores(each).sum(), nan=-np.inf))
        able = [
            each for each in entries if isinstance(each.process, Cued) or not isinstance(best.process, Cued)
        ]
        scores = [self._frame_scores(each) for each in able]
        entries.remove(winner := able[simplest_adequate(scores, _SIGMAS, self._margin)])
        return [winner, *sorted(entries, key=lambda each: -self._frame_scores(each).sum())]

    def beats(self, rival: Candidate, other: Candidate) -> bool:
        return (
            simplest_adequate([self._frame_scores(each) for each in (other, rival)], _SIGMAS, self._margin)
            == 1
        )

    @cached_property
    def alphabet(self) -> Alphabet | None:
        return counting.alphabet_of(self.everything.s)

    def log_probs(self, candidate: Candidate, trials: Trials) -> Floats:
        """`[trial, time]`. For all laws it is the chance of a value to within one resolution, so they compare."""
        return self._log_probs(candidate, on_trials(candidate.process, trials), trials)

    def as_described(self, candidate: Candidate, trials: Trials) -> Floats:
        """A density is that of the stimulus plus the floor's white noise."""
        return self._dithered(trials.s, trials) if candidate.measure == "density" else trials.s

    def _log_probs(self, candidate: Candidate, process: InputProcess, trials: Trials) -> Floats:
        log_probs, frames = path_log_prob(process, self.as_described(candidate, trials)), trials.frames
        if candidate.measure == "mass":
            return log_probs
        begins = True if frames is None else frames | (np.arange(frames.shape[1]) == 0)
        return np.asarray(log_probs + begins * self._log_widths(trials.s, candidate))

    def _entries(self) -> Iterator[Candidate]:
        """From simple to general."""
        if (alphabet := self.alphabet) is not None and len(alphabet) > 1:
            train, validation = (alphabet.letters(each) for each in self._paths)
            yield counting.fit_context(alphabet, train, validation, self.order)
            if self._is_open:
                yield from counting.other_counted_laws(alphabet, train, validation, self._are_trials)
            if len(alphabet) <= counting.FEW_LEVELS or alphabet.values.ndim > 1:
                yield from self._discrete_network(alphabet) if self._is_open else []
                return
        yield from self._continuous()

    def _continuous(self) -> Iterator[Candidate]:
        train, validation = paths = [self._dithered(each) for each in self._paths]
        linear = self._maker.linear(paths, self.order)
        laws = [self._maker.candidate(name_of(linear), linear, "density")]
        yield laws[0]
        if not self._is_open or train.shape[2] > (
            _MOST_CUED_FEATURES if self.cues else _MOST_NETWORK_FEATURES
        ):
            return
        recurring, (noise, picks) = recurring_values(self._paths[0]), self._maker.leftovers(linear, train)
        # The search for a better law takes seconds, so it needs a sign that this one is wrong.
        is_wrong = bool(picks) or not is_white_noise(
            noise[:, self._maker.skipped :], train[:, self._maker.skipped :]
        )
        warps: list[tuple[str, Warp]] = []
        if is_wrong and recurring is None and train.shape[2] <= _MOST_NETWORK_FEATURES:
            warps.append(("of a rising transform", fit_value_warp(train)))
        if self._are_trials:
            timed = fit_timed_warp(train, validation, self._resolution)
            warps.append(("about a mean and scale that change within a trial", timed))
        inner = [(linear, paths)]
        for name, warp in warps:
            warped = [warped_paths(warp, each) for each in paths]
            inner.append((process := self._maker.linear(warped), warped))
            laws.append(self._maker.candidate(f"{name_of(process)} {name}", process, "density", warp))
            yield laws[-1]
        if recurring is not None:
            network = self._maker.network(linear, self._paths, picks, self._width, recurring)
            yield self._maker.candidate("a network, with values that recur exactly", network, "mixed")
            return
        if not is_wrong:
            return
        best = simplest_adequate([self._frame_scores(each) for each in laws], _SIGMAS, self._margin)
        for base in dict.fromkeys((best, 0)):
            network = self._maker.network(*inner[base], picks, self._width)
            name = f"a network on top of {laws[base].description.partition(', given')[0]}"
            yield (
                law := self._maker.candidate(name, network, "density", warps[base - 1][1] if base else None)
            )
            # Where the network finds much, the warp was fitted to a poor law and may only be in its way.
            if (self._frame_scores(law) - self._frame_scores(laws[base])).mean() < _MUCH:
                return

    def _discrete_network(self, alphabet: Alphabet) -> Iterator[Candidate]:
        """Where counting cannot reach: contexts that are long, that span several features, or that hold cues."""
        train, levels = self._paths[0], np.unique(alphabet.values)
        is_large = (
            alphabet.values.ndim == 1 and train.shape[2] <= _MOST_NETWORK_FEATURES and train.size > 2000
        )
        may_be_cued = (
            self.cues and train.shape[2] <= _MOST_CUED_FEATURES and len(levels) <= counting.FEW_LEVELS
        )
        if not (is_large or may_be_cued):
            return
        paths = [self._dithered(each) for each in self._paths]
        linear = self._maker.linear(paths, 0)
        picks = self._maker.leftovers(linear, paths[0])[1]
        if is_large or is_cued(linear, picks):
            each_feature = np.tile(levels, (train.shape[2], 1))
            process = self._maker.network(
                linear, self._paths, picks, np.ones(len(each_feature)), each_feature, True
            )
            yield self._maker.candidate(f"a network over {len(levels)} levels", process, "mass")

    @cached_property
    def _maker(self) -> Maker:
        train, validation = self._paths
        trials = self.train[: len(train)], self.validation[: len(validation)]
        return Maker(trials, train.shape[1], train.shape[1] * self._are_trials, self.cues)

    def _frame_scores(self, candidate: Candidate) -> Floats:
        if candidate not in self._scored:
            paths, process = self._paths[1], candidate.process
            trials = Trials(paths, paths, np.arange(len(paths)))
            if isinstance(process, Cued) and process.cues is self.cues:
                process = Told(process.inner, self._maker.rows[1])
            elif has_feedback(process):  # a declared one, which has no frames
                process = on_trials(process, self.validation[: len(paths)])
            self._scored[candidate] = self._log_probs(candidate, process, trials)[:, self._maker.skipped :]
        return self._scored[candidate]

    @cached_property
    def _scored(self) -> dict[Candidate, Floats]:
        return {}

    @cached_property
    def _paths(self) -> tuple[Floats, Floats]:
        """With one step a frame."""
        paths = [each.frame_values for each in (self.train, self.validation)]
        length = min(each.shape[1] for each in paths)
        train, validation = (each[: 2 + _MOST_VALUES // each[0].size, :length] for each in paths)
        return train, validation

    @property
    def _is_open(self) -> bool:
        return self.order is None and not self.is_plain

    @property
    def _are_trials(self) -> bool:
        """Whether all paths start at the start of something, and keep one clock."""
        frames, places = self.everything.frames, self.everything.places
        is_whole = places is None or not np.ptp(places[:, 1])
        return is_whole and not self.train.warmup and (frames is None or bool((frames == frames[0]).all()))

    @property
    def _margin(self) -> float:
        """A stimulus that seldom changes conveys little a step, so small gains matter more."""
        paths = self._paths[0]
        return (
            _MARGIN
            * paths.shape[2]
            * float((np.diff(paths, axis=1) != 0).any(axis=2).sum() / paths[..., 0].size)
        )

    @cached_property
    def _resolution(self) -> Floats:
        std = self._paths[0].std(axis=(0, 1))
        return self.floor * np.where(std > 0, std, std.max() or 1.0)

    @property
    def _width(self) -> Floats:
        return self._resolution * np.sqrt(2 * np.pi * np.e)

    @cached_property
    def _cells(self) -> Floats | None:
        """The widths that levels stand for, if they are so many that a continuous law may describe them."""
        alphabet = self.alphabet
        is_fine = alphabet is not None and alphabet.values.ndim == 1 and len(alphabet) > counting.FEW_LEVELS
        return np.gradient(alphabet.values) if alphabet is not None and is_fine else None

    def _log_widths(self, values: Floats, candidate: Candidate) -> Floats | float:
        if self._cells is None or self.alphabet is None or candidate.measure == "mixed":
            return float(np.log(self._width).sum())
        return np.asarray(np.log(self._cells[self.alphabet.letters(values)]).sum(axis=-1))

    def _dithered(self, values: Floats, trials: Trials | None = None) -> Floats:
        """The same noise for every law, which keeps still within a frame."""
        rng = np.random.default_rng(values.size)
        noise = self._resolution * rng.standard_normal(values.shape)
        if self._cells is not None and self.alphabet is not None:
            noise += self._cells[self.alphabet.letters(values)] * rng.uniform(-0.5, 0.5, values.shape)
        if trials is not None and trials.frames is not None:
            noise = np.take_along_axis(
                noise, trials.frames.cumsum(axis=1).clip(max=values.shape[1] - 1)[..., None], 1
            )
        return values + noise
