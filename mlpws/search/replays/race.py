"""The race among ways to replay the training stimulus, on the likelihood of the validation stimulus.

It starts with the plainest laws: a linear one with normal noise, the same after the law's warp, and for a few
levels a Markov chain. Where one of these wins, as it does for noise, the recording holds nothing that a replay
could add.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from mlpws.core.arrays import Floats, spread_indices, spread_of
from mlpws.core.parts import Part
from mlpws.core.policy import POLICY
from mlpws.core.trials import Trials
from mlpws.models.laws.cues import Cues
from mlpws.models.laws.levels import Alphabet
from mlpws.models.laws.protocol import path_log_prob
from mlpws.models.laws.replay import Expectation, Replay, as_readings, cue_rows
from mlpws.models.laws.warped import Warp, warped_paths
from mlpws.models.solvers.laws import counting
from mlpws.models.solvers.laws.ages import ages_since_jumps, chain_of_ages
from mlpws.models.solvers.laws.clusters import k_means_labels
from mlpws.models.solvers.laws.expectation import cue_corrections, fit_bent, fit_linear
from mlpws.models.solvers.laws.hidden_chain import HiddenChain
from mlpws.models.solvers.laws.phases import chain_of_phases, phases_of_rhythm
from mlpws.search.race import Candidate, Race, select
from mlpws.search.replays.fits import ChainFit, Fit, PlainFit, Residuals

# The replay of the values themselves always starts. These may take its place.
INNOVATIONS = Part("replay.innovations", "A stimulus that switches between regimes, or answers its target")
LESS_CUES = Part("replay.less_cues", "A waveform on top of a clock or a covariate")
AGES = Part("replay.ages", "Beats or ramps, whose course follows the time since the last jump")
PHASES = Part("replay.phases", "A noisy rhythm whose timing wanders")
SPLIT = Part("replay.split", "More words or phases than the first states can hold")
MERGED = Part("replay.merged", "Words that clusters have split by what came before them")
CUES_AGAIN = Part(
    "replay.cues_again", "A clock whose first fit took slow changes of the stimulus for its own"
)
REPLAY_MOVES = INNOVATIONS, LESS_CUES, AGES, PHASES, SPLIT, MERGED, CUES_AGAIN

_MOST_STEPS, _MOST_VALUES = 16_000, 200_000  # of training data, which bound the time of a round
_MOST_LAGS, _MOST_OWN_WEIGHTS = 32, 128  # of the linear prediction
# Few states serve regimes, and many serve words. A law of innovations has its own past to carry the waveform.
_FEW_STATES, _MANY_STATES, _STATES_OF_INNOVATIONS = (8, 48), 320, (1, 8)
_STATES_OF_RINGS = 64, 192
_MOST_STATES, _PLACES_A_STATE = 1024, 12
_ROUNDS = (1, 2, 3, 4, 5, 7)  # of Baum and Welch's algorithm in each slice
_STEPS_A_TURN = 3  # of fitting the cues and the chain to what the other leaves
_TOO_FEW_STATES = 0.05  # nats a frame; a chain that loses more by a merger has lost states that it needs
_LAST_ROUNDS = 12  # on the training and the validation data together
_GROWTH, _KEPT_SHARE = 1.4, 0.75  # of the states, when some are split and when some are merged
# Nats a frame. Where small chains of one kind of values lay further behind those of another, large ones did too.
_HOPELESS = 0.1
_PROMISE = 4  # times the last round's gain, which is about what all later ones add


@dataclass(frozen=True)
class ReplayRace:
    """The data of one race among replays, with its starters and its moves."""

    train: Trials
    validation: Trials
    cues: Cues | None
    blur: float  # white noise that the channel does not notice, in standard deviations of the stimulus
    margin: float  # nats a frame, by which a larger candidate has to win
    seed: tuple[int, int]
    warp: Warp | None = None  # of the law that is in use
    most_steps: int = _MOST_STEPS
    clock_cues: int = 0  # the first so many cues end with the stimulus's own clock; 0 if it has none
    only_less_cues: bool = False  # whether all chains have to be of the values less what the cues foretell

    @cached_property
    def race(self) -> Race[Fit]:
        margin = max(self.margin, POLICY.luck / self._paths[1][:, self._first :, 0].size)
        race, kinds = Race[Fit](margin=margin), self._kinds_of_values()
        starters = [*self._marks(), *self._of_innovations()]
        starters += [
            self._of_clusters(each, states, *parts) for each, parts in kinds.items() for states in _FEW_STATES
        ]
        # Large chains take most of the time, so small ones first show which kinds of values deserve them.
        if len(kinds) > 1:
            select(starters, self._score, margin=lambda _: margin, race=race)
            kinds = {each: kinds[each] for each in _promising(list(kinds), race)}
        starters += [large for each, parts in kinds.items() for large in self._large_chains(each, *parts)]
        moves = [self._merged, self._cues_again, self._split]
        return select(starters, self._score, moves=moves, margin=lambda _: margin, race=race)

    @property
    def has_structure(self) -> bool:
        """Whether anything has beaten the plainest laws."""
        return self.race.leader.size > 0

    @property
    def is_short_of_data(self) -> bool:
        """Whether the winner needs over half as many states as the training data can fill."""
        return 2 * len(self._winner.chain) > self._most_states

    @property
    def ignores_cues(self) -> bool:
        """Whether the winner replays the values just as they are."""
        expectation = self._winner.residuals.expectation
        return not (expectation.order or expectation.bends or len(expectation.on_cues))

    @property
    def _winner(self) -> ChainFit:
        """The chain that has won the race, or else the best one where a plain law has won."""
        fits = (each.fit for each in [self.race.leader, *self.race.ranked])
        return next(each for each in fits if isinstance(each, ChainFit))

    def replay(self, with_validation: bool = False) -> Replay:
        """Build the winner's law. Each place joins a state by lot, with the chances that the chain gives it."""
        residuals, chain = self._winner.residuals, self._winner.chain
        expectation, values = residuals.expectation, residuals.values[0]
        if with_validation:
            paths, rows = (
                np.concatenate([part[:, : self._frames] for part in each])
                for each in (self._paths, self._rows)
            )
            # Bends have many weights, so they too have to learn from all, and to show what learning them costs.
            if expectation.bends and residuals.fit_again:
                expectation = residuals.fit_again(paths, rows)
            values = expectation.residuals(paths, rows)
        # At the start of a window, the expectation still lacks its lags.
        values = values[:, min(expectation.order, self._first) :]
        readings = as_readings(values, residuals.whitener)
        if with_validation:
            chain = chain.improved(readings, _LAST_ROUNDS)
        ladders = chain.smoothed(readings)[0].cumsum(axis=2)
        lots = np.random.default_rng(self.seed).random((*ladders.shape[:2], 1)) * ladders[..., -1:]
        states, places = (ladders < lots).sum(axis=2).T.ravel(), values.reshape(-1, values.shape[2])
        order = np.lexsort((places @ residuals.whitener[:, 0], states))
        firsts = np.searchsorted(states[order], np.arange(len(chain) + 1))
        return Replay(self.cues, expectation, residuals.whitener, chain, places[order], firsts)

    def _marks(self) -> Iterator[Candidate[Fit]]:
        """Yield the plain laws that set the mark."""
        yield replace(self._of_clusters(self._linear, 1), name="a linear law with normal noise", size=0)
        if self.warp:
            yield Candidate.of("a linear law of the warped values", 0, partial(self._warped, self.warp))
        alphabet = counting.alphabet_of(
            np.concatenate([each.frame_values[:, : self._frames] for each in self.parts])
        )
        if alphabet and 1 < len(alphabet) <= counting.FEW_LEVELS:
            yield Candidate.of("a Markov chain of levels", 0, partial(self._counted, alphabet))

    def _of_innovations(self) -> Iterator[Candidate[Fit]]:
        """Propose chains of what neither the stimulus's own past nor the cues foretell."""
        if self.only_less_cues:
            return
        innovations = self._bent("innovations", self._lags, self._leeway)
        yield from (self._of_clusters(innovations, states, INNOVATIONS) for states in _STATES_OF_INNOVATIONS)

    def _kinds_of_values(self) -> dict[Residuals, list[Part]]:
        """Return the values with and without what the cues foretell, each with the parts of the search that it is."""
        paths, kinds = self._paths[0], dict[Residuals, list[Part]]()
        # Until the states are known, slow changes of the stimulus itself would pass for an error of the clock.
        rows = self._rows[0][..., : self._rows[0].shape[2] - self._leeway]
        # A cue may foretell a little of a waveform, and taking that out would blur it. So both ways run.
        if not self.only_less_cues:
            kinds[self._residuals("values", fit_linear(paths, rows[..., :0], 0, self._first))] = []
        if not rows.size:
            return kinds
        straight = fit_linear(paths, rows, 0, self._first)
        if len(straight.on_cues) or self.only_less_cues:
            kinds[self._residuals("values less what the cues foretell", straight)] = [LESS_CUES]
        # The lags of clocks are nearly one column, and a regression fits their differences to slow patterns.
        if 0 < self.clock_cues < len(straight.on_cues):
            less_clock = fit_linear(paths, rows[..., : self.clock_cues], 0, self._first)
            kinds[self._residuals("values less their clock", less_clock)] = [LESS_CUES]
        # A bend of a slow cue may only record what the stimulus happened to do, so it has to win against the line.
        bent = self._bent("values less a curve of the cues", lags=0, leeway=0)
        if bent.expectation.bends:
            kinds[bent] = [LESS_CUES]
        return kinds

    def _bent(self, name: str, lags: int, leeway: int) -> Residuals:
        """Return what is left by an expectation with bends, of so many own `lags` and functions of the `leeway`."""
        columns = self._rows[0].shape[2] - self._leeway + leeway

        def fit(paths: Floats, rows: Floats) -> Expectation:
            return fit_bent(paths, rows[..., :columns], self._signals, lags, self._first, leeway)

        return replace(self._residuals(name, fit(self._paths[0], self._rows[0])), fit_again=fit)

    def _large_chains(self, values: Residuals, *parts: Part) -> Iterator[Candidate[Fit]]:
        """Propose chains whose states start as clusters of like surroundings, as ages since a jump, or as phases."""
        yield self._of_clusters(values, _MANY_STATES, *parts)
        ages = ages_since_jumps(self._linear.readings[0], self._most_states)
        if ages is not None:
            states, start = int(ages.max()) + 1, partial(chain_of_ages, values.readings[0], ages)
            name = f"{values.name}, by the time since a jump"
            yield Candidate(name, states, partial(self._slices, values, states, start), parts=[*parts, AGES])
        if (phases := phases_of_rhythm(values.readings[0])) is not None:
            for states in (min(each, self._most_states) for each in _STATES_OF_RINGS):
                start = partial(chain_of_phases, values.readings[0], phases, states)
                name = f"{values.name}, by {states} phases of a rhythm"
                yield Candidate(
                    name, states, partial(self._slices, values, states, start), parts=[*parts, PHASES]
                )

    def _warped(self, warp: Warp) -> PlainFit:
        """Score a linear law of the warped values."""
        paths = [warped_paths(warp, each) for each in self._paths]
        expectation = fit_linear(paths[0], self._rows[0], self._lags, self._first, self._leeway)
        values = [expectation.residuals(*each) for each in zip(paths, self._rows, strict=True)]
        residuals = Residuals("warped", expectation, values, paths[0])
        log_slopes = warp.log_slope(self._paths[1], np.arange(paths[1].shape[1])[None]).sum(axis=2)
        return PlainFit(ChainFit(residuals, 1, self._clustered(residuals, 1)).log_densities + log_slopes.T)

    def _counted(self, alphabet: Alphabet) -> PlainFit:
        """Score a Markov chain of the levels, under the same blur as the other laws."""
        train = alphabet.letters(self.parts[0].frame_values)
        law = counting.fit_context(alphabet, train[1::2], train[::2], None).process
        chances = path_log_prob(law, self.parts[1].frame_values)
        of_blur = -np.square(self._blurs[1] / self._blur_sizes) / 2 - np.log(
            np.sqrt(2 * np.pi) * self._blur_sizes
        )
        return PlainFit((chances + of_blur.sum(axis=2)).T)

    def _split(self, leader: Fit) -> Iterator[Candidate[Fit]]:
        """Propose the leader with more states, since one that stands for two places never comes apart by itself."""
        if not isinstance(leader, ChainFit):
            return
        residuals, states = leader.residuals, min(math.ceil(_GROWTH * len(leader.chain)), self._most_states)
        if 1 < len(leader.chain) < states:
            start = partial(leader.chain.split, residuals.readings[0], states)
            name = f"{residuals.name}, split into {states} states"
            yield Candidate(name, states, partial(self._slices, residuals, states, start), parts=[SPLIT])

    def _merged(self, leader: Fit) -> Iterator[Candidate[Fit]]:
        """Propose the leader with fewer states.

        Clusters split a word by what came before it, and each copy then has to learn anew what follows.
        """
        if not isinstance(leader, ChainFit):
            return
        residuals, states = leader.residuals, int(_KEPT_SHARE * len(leader.chain))
        if states >= min(_FEW_STATES):
            start = partial(leader.chain.merged, residuals.readings[0], states)
            name = f"{residuals.name}, merged into {states} states"
            yield Candidate(name, states, partial(self._slices, residuals, states, start), parts=[MERGED])

    def _cues_again(self, leader: Fit) -> Iterator[Candidate[Fit]]:
        """Propose the leader with its cues fitted to what its states leave, which is far less noisy than the values."""
        if not isinstance(leader, ChainFit) or leader.residuals.expectation.order:
            return
        if self._signals and len(leader.chain) > 1:
            name = "values less what the cues add to the states"
            slices = partial(self._with_cues_again, name, leader)
            yield Candidate(name, leader.states, slices, parts=[CUES_AGAIN])

    def _with_cues_again(self, name: str, start: ChainFit) -> Iterator[ChainFit]:
        """Let the cues' weights and a chain take turns, and then yield a chain for what the best weights leave.

        Each turn has a third fewer states, since spare ones take on the cues' error, each for a stretch of time. The
        turns end once the states are too few for the stimulus itself.
        """
        fit, turns, scores = start, list[ChainFit](), [self._score(start).mean()]
        while scores[-1] > max(scores) - _TOO_FEW_STATES and (len(fit.chain) > 2 or not turns):
            states = max(len(fit.chain) * 2 // 3, 2)
            fit = ChainFit(fit.residuals, states, fit.chain.merged(fit.residuals.readings[0], states))
            for _ in range(_STEPS_A_TURN):
                fit = self._with_cues_refitted(name, fit)
            turns.append(fit)
            scores.append(self._score(fit).mean())
        best = turns[int(np.argmax(scores[1:]))]
        model = best if max(scores) > scores[0] else start
        counts = model.chain.smoothed(model.residuals.readings[0])
        chain = partial(HiddenChain.of_counts, best.residuals.readings[0], *counts, model.chain.is_ring)
        yield from self._slices(best.residuals, start.states, chain)

    def _with_cues_refitted(self, name: str, fit: ChainFit) -> ChainFit:
        """Take one step of expectation maximisation, for the weights of the cues and then for the chain."""
        residuals, chain, old = fit.residuals, fit.chain, fit.residuals.expectation
        states, pairs = chain.smoothed(residuals.readings[0])
        precisions = states @ (1 / chain.variances)
        errors = residuals.readings[0] - states @ (chain.means / chain.variances) / precisions
        rows = self._rows[0].swapaxes(0, 1)
        lagged_cues = rows.shape[2] - self._leeway
        on_cues = np.pad(old.on_cues, ((0, rows.shape[2] - len(old.on_cues)), (0, 0)))
        is_used = np.abs(on_cues).sum(axis=1) > 0
        is_used[: self._signals] = is_used[lagged_cues:] = True
        flat = (
            each[self._first :].reshape(-1, each.shape[2])
            for each in (rows[..., is_used], errors, precisions)
        )
        steps = cue_corrections(*flat) @ np.linalg.inv(residuals.whitener)
        on_cues[is_used] += steps[:-1]
        residuals = self._residuals(name, replace(old, on_cues=on_cues, offset=old.offset + steps[-1]))
        return ChainFit(
            residuals, fit.states, HiddenChain.of_counts(residuals.readings[0], states, pairs, chain.is_ring)
        )

    def _of_clusters(self, residuals: Residuals, states: int, *parts: Part) -> Candidate[Fit]:
        """Propose a chain whose states start as clusters of places with like surroundings."""
        states = min(states, self._most_states)
        start = partial(self._clustered, residuals, states)
        name = f"{residuals.name}, in {states} states" if states > 1 else f"{residuals.name}, in one state"
        return Candidate(name, states, partial(self._slices, residuals, states, start), parts=parts)

    def _clustered(self, residuals: Residuals, states: int) -> HiddenChain:
        readings = residuals.readings[0]
        if states == 1:
            return HiddenChain.of_labels(scored := readings[self._first :], np.zeros(scored.shape[:2], int))
        labels = k_means_labels(residuals.surroundings, states, np.random.default_rng(self.seed))
        return HiddenChain.of_labels(readings, labels.reshape(readings.shape[:2]))

    def _slices(
        self, residuals: Residuals, states: int, start: Callable[[], HiddenChain]
    ) -> Iterator[ChainFit]:
        """Yield a chain after ever more rounds of Baum and Welch's algorithm."""
        fit = ChainFit(residuals, states, start())
        if states == 1:
            yield fit
            return
        for rounds in _ROUNDS:
            before, fit = fit, ChainFit(residuals, states, fit.chain.improved(residuals.readings[0], rounds))
            gain = float(self._score(fit).mean() - self._score(before).mean())
            fit.promise = _PROMISE * max(gain, 0) / rounds
            yield fit

    def _score(self, fit: Fit) -> Floats:
        return fit.log_densities[self._first :]

    def _residuals(self, name: str, expectation: Expectation) -> Residuals:
        values = [expectation.residuals(*each) for each in zip(self._paths, self._rows, strict=True)]
        return Residuals(name, expectation, values, self._paths[0])

    @cached_property
    def _linear(self) -> Residuals:
        """What a linear law leaves of the stimulus."""
        expectation = fit_linear(self._paths[0], self._rows[0], self._lags, self._first, self._leeway)
        return self._residuals("a linear law", expectation)

    @property
    def _lags(self) -> int:
        """The most last values of the stimulus that a linear law reads."""
        return max(min(_MOST_LAGS, _MOST_OWN_WEIGHTS // self._paths[0].shape[2], self._first), 1)

    @cached_property
    def parts(self) -> list[Trials]:
        """The training and the validation trials that are used."""
        size = self.train.frame_values[0]
        steps = min(self.most_steps, _MOST_VALUES // size.shape[1])
        return [
            part[spread_indices(len(part), 2 + share // len(size))]
            for part, share in ((self.train, steps), (self.validation, steps // 4))
        ]

    @cached_property
    def _paths(self) -> list[Floats]:
        """The stimuli with one step a frame, and with the blur, which spares the states for detail that matters."""
        return [each.frame_values + blur for each, blur in zip(self.parts, self._blurs, strict=True)]

    @cached_property
    def _blurs(self) -> list[Floats]:
        rng = np.random.default_rng(self.seed)
        return [self._blur_sizes * rng.standard_normal(each.frame_values.shape) for each in self.parts]

    @cached_property
    def _blur_sizes(self) -> Floats:
        return self.blur * spread_of(self.parts[0].frame_values, (0, 1))

    @cached_property
    def _rows(self) -> list[Floats]:
        """The cues at each frame."""
        return [each.at_frames(cue_rows(self.cues, each)) for each in self.parts]

    @property
    def _signals(self) -> int:
        """The number of signals that are cues, each of which has several lags."""
        return (self._rows[0].shape[2] - self._leeway) // self.cues.lags if self.cues else 0

    @property
    def _leeway(self) -> int:
        """The number of functions by which the clock may be off. They are the last of the cues."""
        return self.train.leeway.shape[2] if self.cues and self.train.leeway is not None else 0

    @cached_property
    def _first(self) -> int:
        """The first frame that is scored: it follows the warm-up, or else a trial's onset."""
        return (self.train.warmup or self.train.length // 4) * self._frames // self.train.s.shape[1]

    @property
    def _most_states(self) -> int:
        return max(min(_MOST_STATES, self._paths[0][..., 0].size // _PLACES_A_STATE), 1)

    @property
    def _frames(self) -> int:
        return min(each.shape[1] for each in self._paths)


def _promising(kinds: list[Residuals], race: Race[Fit]) -> list[Residuals]:
    """Return the kinds of values whose best chain so far is not far behind that of the best kind."""
    best: dict[Residuals, float] = {}
    for entry in race.ranked:
        if isinstance(entry.fit, ChainFit) and entry.fit.residuals in kinds:
            best.setdefault(entry.fit.residuals, float(entry.scores.mean()))
    return [each for each, score in best.items() if score > max(best.values()) - _HOPELESS]
