"""The race among laws for a recorded stimulus, on the likelihood of held-out paths.

With a wrong law the estimate can exceed the truth, by at most what the true law would gain over it in such a
race. So the winner is the law to use, and a rival's gain says how wrong a declared law is at least.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.policy import POLICY
from mlpws.core.trials import Trials
from mlpws.models.laws.cues import Cued, Cues, Told, has_feedback, on_trials
from mlpws.models.laws.fitted import FittedLaw, Measure
from mlpws.models.laws.lattice import FLOOR
from mlpws.models.laws.levels import Alphabet
from mlpws.models.laws.misfit import Gain, Misfit, misfit_of
from mlpws.models.laws.noise import innovations
from mlpws.models.laws.protocol import InputProcess, path_log_prob
from mlpws.models.laws.resampled import ResampledProcess
from mlpws.models.laws.state_space import StateSpaceProcess
from mlpws.models.laws.warped import Warp, WarpedProcess, warped_paths
from mlpws.models.solvers.comparison import simplest_adequate
from mlpws.models.solvers.laws import counting
from mlpws.models.solvers.laws.shaped import recurring_values
from mlpws.models.solvers.warps import fit_timed_warp, fit_value_warp
from mlpws.search.laws.making import Linear, Maker, is_cued, name_of
from mlpws.search.race import Entrant, Race, select

_MOST_VALUES, _TESTED_CUES = 400_000, 3
_MARGIN = 0.008  # nats for each change of a value, by which a law has to beat a simpler one
# The order of simplicity. A short table is the simplest law of all, and a long one the most general.
_SHORT_TABLE, _COUNTED, _LINEAR, _WARPED, _RESAMPLED, _NETWORK, _LONG_TABLE = range(7)
_IMPOSSIBLE = -1e4  # the score of a value that a law never gives
Entrants = Iterator[Entrant[FittedLaw]]


class _Base(NamedTuple):
    """A linear law, on which a more general one can stand."""

    law: FittedLaw
    linear: Linear
    paths: Sequence[Floats]  # for training and for validation, after any warp
    warp: Warp | None = None


def _entrant(law: FittedLaw, size: int) -> Entrant[FittedLaw]:
    """Training data have shown that any cues matter, so a law without them has to do better to win."""
    return Entrant.of(law.description, size - 10 * isinstance(law.process, Cued), lambda: law)


@dataclass(frozen=True)
class Contest:
    train: Trials
    validation: Trials
    everything: Trials  # from which only the list of possible values is taken
    order: int | None = None  # of the one law that was asked for
    is_plain: bool = False  # whether only AR processes and Markov chains may enter
    floor: float = FLOOR  # the white noise that continuous laws hold, in standard deviations
    cues: Cues | None = None  # what the laws may know besides the stimulus's own past
    information: float = 0.0  # in nats a step, roughly; a law need be right only to a small share of it

    @cached_property
    def race(self) -> Race[FittedLaw]:
        changes = [self._warped, self._general] if self._is_open else []
        margin = max(self._margin, POLICY.luck / self._paths[1][..., 0].size)
        return select(self._starters(), self._frame_scores, changes=changes, margin=lambda _: margin)

    @property
    def ranked(self) -> list[FittedLaw]:
        """The winner, and then its rivals from the best on."""
        winner = self.race.winner
        return [winner, *(each.fit for each in self.race.ranked if each.fit is not winner)]

    def beats(self, rival: FittedLaw, other: FittedLaw) -> bool:
        scores = [self._frame_scores(each) for each in (other, rival)]
        return simplest_adequate(scores, POLICY.sigmas, self._margin) == 1

    def misfit(self, candidate: FittedLaw, trials: Trials, is_declared: bool = False) -> Misfit:
        """The absolute test. A table of innovations has any shape, so only their independence in time counts."""
        tested, trials = candidate.resamples or candidate, trials[: 2 + _MOST_VALUES // 4 // trials.s[0].size]
        values = trials.s if is_declared else self.as_described(tested, trials)
        noise = innovations(on_trials(tested.process, trials), values, np.random.default_rng(0))
        noise, values = trials.at_frames(noise), trials.at_frames(values)
        first = min(noise.shape[1] * trials.warmup // trials.s.shape[1], noise.shape[1] - 1)
        cues = None
        if self.cues and not is_declared and not self._is_discrete and self._picks:
            rows = trials.at_frames(self.cues.rows(trials))[:, first:]
            cues = rows.reshape(*rows.shape[:2], -1)[..., self._picks[:_TESTED_CUES]]
        found = misfit_of(noise[:, first:], values[:, first:], cues)
        nothing = Gain(0.0, 0, found.serial.steps)
        return found._replace(shape=nothing, joint=nothing) if candidate.resamples else found

    @cached_property
    def alphabet(self) -> Alphabet | None:
        return counting.alphabet_of(self.everything.s)

    def log_probs(self, candidate: FittedLaw, trials: Trials) -> Floats:
        """`[trial, time]`. For all laws it is the chance of a value to within one resolution, so they compare."""
        return self._log_probs(candidate, on_trials(candidate.process, trials), trials)

    def blur_of(self, candidate: FittedLaw) -> Floats | float:
        """The standard deviation of the white noise that a law holds beyond the stimulus, for each feature."""
        return self._resolution if candidate.measure == "density" else 0.0

    def as_described(self, candidate: FittedLaw, trials: Trials) -> Floats:
        """A density is that of the stimulus plus the floor's white noise."""
        return self._dithered(trials.s, trials) if candidate.measure == "density" else trials.s

    def _log_probs(self, candidate: FittedLaw, process: InputProcess, trials: Trials) -> Floats:
        log_probs, frames = path_log_prob(process, self.as_described(candidate, trials)), trials.frames
        if candidate.measure == "mass":
            return log_probs
        begins = True if frames is None else frames | (np.arange(frames.shape[1]) == 0)
        return np.asarray(log_probs + begins * self._log_widths(trials.s, candidate))

    def _starters(self) -> Entrants:
        if self._is_open and self._are_trials:
            parts = [each.frame_values for each in (self.train, self.validation, self.everything)]
            if table := counting.fit_table(*parts):
                law = FittedLaw(f"a table of {len(table.paths)} whole path(s)", table, "mass")
                yield _entrant(law, _SHORT_TABLE if len(table.paths) <= counting.FEW_LEVELS else _LONG_TABLE)
        if (alphabet := self.alphabet) is not None and len(alphabet) > 1:
            train, validation = (alphabet.letters(each) for each in self._paths)
            yield _entrant(counting.fit_context(alphabet, train, validation, self.order), _COUNTED)
            if self._is_open:
                others = counting.other_counted_laws(alphabet, train, validation, self._are_trials)
                yield from (_entrant(each, _COUNTED) for each in others)
        if not self._is_discrete:
            yield _entrant(self._linear.law, _LINEAR)

    @property
    def _is_discrete(self) -> bool:
        alphabet = self.alphabet
        return (
            alphabet is not None
            and len(alphabet) > 1
            and (len(alphabet) <= counting.FEW_LEVELS or alphabet.values.ndim > 1)
        )

    def _warped(self, leader: FittedLaw) -> Entrants:
        if self._is_discrete:
            return
        train, validation = self._linear.paths
        if self._recurring is None and self._is_wrong(self._linear.law):
            yield self._warped_entrant("of a rising transform", lambda: fit_value_warp(train))
        if self._are_trials:
            name = "about a mean and scale that change within a trial"
            yield self._warped_entrant(name, lambda: fit_timed_warp(train, validation, self._resolution))

    def _warped_entrant(self, name: str, fit: Callable[[], Warp]) -> Entrant[FittedLaw]:
        def make() -> FittedLaw:
            warp = fit()
            process = self._maker.linear(paths := [warped_paths(warp, each) for each in self._linear.paths])
            law = self._maker.candidate(f"{name_of(process)} {name}", process, "density", warp)
            self._bases[law] = _Base(law, process, paths, warp)
            return law

        return Entrant.of(f"AR {name}", _WARPED - 10 * isinstance(self._linear.law.process, Cued), make)

    def _general(self, leader: FittedLaw) -> Entrants:
        """They take seconds, so a continuous law proposes them only if it fails the absolute test."""
        if self._is_discrete:
            yield from self._discrete_network()
        elif self._recurring is not None:
            yield self._network("a network, with values that recur exactly", self._linear)
        elif (base := self._bases.get(leader, self._linear)) and self._is_wrong(leader):
            name = f"a network on top of {base.law.description.partition(', given')[0]}"
            # A network that leads on a warp proposes the same without it, since the warp was fitted to a poor law.
            yield self._network(name, base)
            if isinstance(base.linear, StateSpaceProcess) and self._misfit(leader).joint.beyond_chance:
                yield from self._resampled(leader)

    def _network(self, name: str, base: _Base) -> Entrant[FittedLaw]:
        def make() -> FittedLaw:
            paths, measure = (base.paths, "density") if self._recurring is None else (self._paths, "mixed")
            network = self._maker.network(base.linear, paths, self._picks, self._width, self._recurring)
            return self._maker.candidate(name, network, cast(Measure, measure), base.warp)

        return Entrant.of(name, _NETWORK - 10 * is_cued(base.linear, self._picks), make)

    def _resampled(self, leader: FittedLaw) -> Entrants:
        """Lacking a density, it has to pass the test, and scores as the leader would without its misfit."""
        base = max(self._bases.values(), key=lambda each: self._frame_scores(each.law).sum())
        if not isinstance(base.linear, StateSpaceProcess):
            return
        rng = np.random.default_rng(0)
        table = rng.permutation(
            innovations(base.linear, base.paths[0], rng).reshape(-1, base.linear.dimension)
        )
        process = ResampledProcess(base.linear, table)
        whole = WarpedProcess(process, base.warp) if base.warp else process
        law = FittedLaw(f"{base.law.description}, with resampled innovations", whole, "density", base.law)
        self._scored.setdefault(
            law, self._frame_scores(leader) + self._misfit(leader).nats - self._misfit(law).nats
        )
        yield from [_entrant(law, _RESAMPLED)] * bool(self._misfit(law).nats <= self._margin)

    def _discrete_network(self) -> Entrants:
        """Where counting cannot reach: contexts that are long, that span several features, or that hold cues."""
        assert self.alphabet is not None
        train, levels = self._paths[0], np.unique(self.alphabet.values)
        if len(levels) > counting.FEW_LEVELS or not (self.cues or self.alphabet.values.ndim == 1):
            return
        name, each_feature = f"a network over {len(levels)} levels", np.tile(levels, (train.shape[2], 1))
        linear = self._maker.linear(paths := [self._dithered(each) for each in self._paths], 0)
        picks = self._maker.picks(linear, paths[0])

        def make() -> FittedLaw:
            process = self._maker.network(
                linear, self._paths, picks, np.ones(len(each_feature)), each_feature, True
            )
            return self._maker.candidate(name, process, "mass")

        yield Entrant.of(name, _NETWORK, make)

    def _is_wrong(self, law: FittedLaw) -> bool:
        return bool(self._picks) or self._misfit(law).nats > self._margin / 4

    def _misfit(self, law: FittedLaw) -> Misfit:
        """On the training paths, which are the most."""
        if law not in self._misfits:
            self._misfits[law] = self.misfit(law, self.train)
        return self._misfits[law]

    @cached_property
    def _misfits(self) -> dict[FittedLaw, Misfit]:
        return {}

    @cached_property
    def _linear(self) -> _Base:
        linear = self._maker.linear(paths := [self._dithered(each) for each in self._paths], self.order)
        return _Base(self._maker.candidate(name_of(linear), linear, "density"), linear, paths)

    @cached_property
    def _bases(self) -> dict[FittedLaw, _Base]:
        return {self._linear.law: self._linear}

    @cached_property
    def _recurring(self) -> Floats | None:
        return recurring_values(self._paths[0])

    @cached_property
    def _picks(self) -> tuple[int, ...]:
        return self._maker.picks(self._linear.linear, self._linear.paths[0])

    @cached_property
    def _maker(self) -> Maker:
        train, validation = self._paths
        trials = self.train[: len(train)], self.validation[: len(validation)]
        return Maker(trials, train.shape[1], train.shape[1] * self._are_trials, self.cues)

    def _frame_scores(self, candidate: FittedLaw) -> Floats:
        if candidate not in self._scored:
            paths, process = self._paths[1], candidate.process
            trials = Trials(paths, paths, np.arange(len(paths)))
            if isinstance(process, Cued) and process.cues is self.cues:
                process = Told(process.inner, self._maker.rows[1])
            elif has_feedback(process):  # a declared one, which has no frames
                process = on_trials(process, self.validation[: len(paths)])
            scores = self._log_probs(candidate, process, trials)[:, self._maker.skipped :]
            self._scored[candidate] = np.nan_to_num(scores, nan=_IMPOSSIBLE, neginf=_IMPOSSIBLE)
        return self._scored[candidate]

    @cached_property
    def _scored(self) -> dict[FittedLaw, Floats]:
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
        return (
            is_whole and not self.everything.warmup and (frames is None or bool((frames == frames[0]).all()))
        )

    @property
    def _margin(self) -> float:
        """Nats a frame that a law may lose to another, since they could raise the estimate by only a small share.

        Where the information is not known, the changes of the stimulus stand for it.
        """
        paths = self._paths[0]
        if self.information:
            return POLICY.material / 5 * self.information * self.train.s.shape[1] / paths.shape[1]
        changes = float((np.diff(paths, axis=1) != 0).any(axis=2).sum() / paths[..., 0].size)
        return _MARGIN * paths.shape[2] * changes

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

    def _log_widths(self, values: Floats, candidate: FittedLaw) -> Floats | float:
        if self._cells is None or self.alphabet is None or candidate.measure == "mixed":
            return float(np.log(self._width).sum())
        return np.asarray(np.log(self._cells[self.alphabet.letters(values)]).sum(axis=-1))

    def _dithered(self, values: Floats, trials: Trials | None = None) -> Floats:
        """The same noise for every law, which keeps still within a frame."""
        rng = np.random.default_rng(values.size)
        noise = self._resolution * rng.standard_normal(values.shape)
        if self._cells is not None and self.alphabet is not None:
            noise += self._cells[self.alphabet.letters(values)] * rng.uniform(-0.5, 0.5, values.shape)
        return values + (noise if trials is None else trials.still_within_frames(noise))
