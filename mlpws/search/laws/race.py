"""The race among laws for a recorded stimulus, on the likelihood of held-out paths.

With a wrong law the estimate can exceed the truth, by at most what the true law would gain over it in such a
race. So the winner is the law to use, and a rival's gain says how wrong a declared law is at least.
"""

from collections.abc import Callable, Iterator
from enum import IntEnum, auto

import numpy as np

from mlpws.core.parts import Part
from mlpws.core.policy import POLICY
from mlpws.models.laws.cues import Cued
from mlpws.models.laws.fitted import FittedLaw
from mlpws.models.laws.table import PathTable
from mlpws.models.laws.warped import Warp, warped_paths
from mlpws.models.solvers.laws import counting
from mlpws.models.solvers.laws.table_chances import with_covariates
from mlpws.models.solvers.warps import fit_timed_warp, fit_value_warp
from mlpws.search.laws.judge import LawJudge
from mlpws.search.laws.making import is_cued, name_of
from mlpws.search.laws.scope import LinearBase
from mlpws.search.race import Candidate, Race, select

# An autoregressive process or a Markov chain always starts. These laws may take its place.
TABLE = Part("law.table", "A few whole trials that recur")
COUNTED = Part("law.counted", "Pulses, shuffled blocks, or levels that depend on the time in the trial")
WARPED = Part("law.warped", "A skewed or heavy-tailed stimulus")
TIMED = Part("law.timed", "A mean or a scale that changes within a trial")
NETWORK = Part("law.network", "A nonlinear stimulus, or one whose values recur exactly")
LEVELS_NETWORK = Part(
    "law.network_of_levels", "Levels that depend on a long past, on other features, or on cues"
)
LAWS = TABLE, COUNTED, WARPED, TIMED, NETWORK, LEVELS_NETWORK

Laws = Iterator[Candidate[FittedLaw]]


class _Generality(IntEnum):
    """The order in which laws win a tie. A short table is the simplest of all, and a long one the most general."""

    SHORT_TABLE = auto()
    COUNTED = auto()
    LINEAR = auto()
    WARPED = auto()
    NETWORK = auto()
    LONG_TABLE = auto()


def law_race(judge: LawJudge) -> Race[FittedLaw]:
    """Race the plainest laws, and then whichever more general ones their misfit calls for."""
    scope, proposer = judge.scope, _Proposer(judge)
    moves = [proposer.warped, proposer.general] if scope.is_open else []
    margin = max(judge.margin, POLICY.luck / scope.paths[1][..., 0].size)
    return select(proposer.starters(), judge.score, moves=moves, margin=lambda _: margin)


def _size(generality: _Generality, reads_cues: bool) -> tuple[bool, int]:
    """Order the laws for a tie. Training data have shown that any cues matter, so a law without them comes last."""
    return not reads_cues, int(generality)


def _fitted_already(law: FittedLaw, generality: _Generality, *parts: Part) -> Candidate[FittedLaw]:
    process = law.process
    reads_cues = isinstance(process, Cued) or (isinstance(process, PathTable) and process.slopes is not None)
    return Candidate.of(law.description, _size(generality, reads_cues), lambda: law, *parts)


class _Proposer:
    """The starters and the moves of one law race."""

    def __init__(self, judge: LawJudge) -> None:
        self._judge, self._scope, self._maker = judge, judge.scope, judge.scope.maker
        self._warped_bases: dict[FittedLaw, LinearBase] = {}

    def starters(self) -> Laws:
        scope = self._scope
        if scope.is_open and scope.are_trials:
            parts = [each.frame_values for each in (scope.train, scope.validation, scope.everything)]
            if table := counting.fit_table(*parts):
                table = with_covariates(table, scope.train, scope.validation)
                told = "" if table.slopes is None else ", given the covariates"
                law = FittedLaw(f"a table of {len(table.paths)} whole paths{told}", table, "mass")
                is_short = len(table.paths) <= counting.FEW_LEVELS
                yield _fitted_already(
                    law, _Generality.SHORT_TABLE if is_short else _Generality.LONG_TABLE, TABLE
                )
        alphabet = scope.alphabet
        if alphabet is not None and len(alphabet) > 1:
            train, validation = (alphabet.letters(each) for each in scope.paths)
            yield _fitted_already(
                counting.fit_context(alphabet, train, validation, scope.order), _Generality.COUNTED
            )
            if scope.is_open:
                for law in counting.other_counted_laws(alphabet, train, validation, scope.are_trials):
                    yield _fitted_already(law, _Generality.COUNTED, COUNTED)
        if not scope.is_discrete:
            yield _fitted_already(scope.linear.law, _Generality.LINEAR)

    def warped(self, leader: FittedLaw) -> Laws:
        """Propose linear laws of the stimulus after a map that makes it normal."""
        scope = self._scope
        if scope.is_discrete:
            return
        train, validation = scope.linear.paths
        if scope.recurring is None and self._judge.is_wrong(scope.linear.law):
            yield self._with_warp("of a rising transform", lambda: fit_value_warp(train), WARPED)
        if scope.are_trials:
            name = "about a mean and scale that change within a trial"
            yield self._with_warp(name, lambda: fit_timed_warp(train, validation, scope.resolution), TIMED)

    def general(self, leader: FittedLaw) -> Laws:
        """Propose the laws that take seconds to fit. A continuous leader has to fail its own test for that."""
        scope, judge = self._scope, self._judge
        if scope.is_discrete:
            yield from self._network_of_levels()
        elif scope.recurring is not None:
            yield self._network("a network, with values that recur exactly", scope.linear)
        elif judge.is_wrong(leader):
            # A network that leads on a warp proposes the same without it, since the warp was fitted to a poor law.
            base = self._warped_bases.get(leader, scope.linear)
            yield self._network(f"a network on top of {base.law.description.partition(', given')[0]}", base)

    def _with_warp(self, name: str, fit_warp: Callable[[], Warp], part: Part) -> Candidate[FittedLaw]:
        plain = self._scope.linear

        def make() -> FittedLaw:
            warp = fit_warp()
            paths = [warped_paths(warp, each) for each in plain.paths]
            process = self._maker.linear(paths)
            law = self._maker.law(f"{name_of(process)} {name}", process, "density", warp)
            self._warped_bases[law] = LinearBase(law, process, paths, warp)
            return law

        return Candidate.of(
            f"AR {name}", _size(_Generality.WARPED, isinstance(plain.law.process, Cued)), make, part
        )

    def _network(self, name: str, base: LinearBase) -> Candidate[FittedLaw]:
        scope = self._scope

        def make() -> FittedLaw:
            # Values that recur exactly are given without the floor's noise, which would hide that.
            paths = base.paths if scope.recurring is None else scope.paths
            network = self._maker.network(
                base.linear, paths, scope.telling_cues, scope.width, scope.recurring
            )
            return self._maker.law(
                name, network, "density" if scope.recurring is None else "mixed", base.warp
            )

        # Cues that only a network reads are no reason to prefer it, unless they make it predict better.
        return Candidate.of(name, _size(_Generality.NETWORK, is_cued(base.linear, ())), make, NETWORK)

    def _network_of_levels(self) -> Laws:
        """Propose a network where counting cannot reach: for contexts that are long, span features, or hold cues."""
        scope = self._scope
        assert scope.alphabet is not None
        levels, features = np.unique(scope.alphabet.values), scope.paths[0].shape[2]
        if len(levels) > counting.FEW_LEVELS or not (scope.cues or scope.alphabet.values.ndim == 1):
            return
        name = f"a network over {len(levels)} levels"

        def make() -> FittedLaw:
            paths = [scope.dithered(each) for each in scope.paths]
            linear = self._maker.linear(paths, order=0)
            cues, each_feature = self._maker.picks(linear, paths[0]), np.tile(levels, (features, 1))
            process = self._maker.network(
                linear, scope.paths, cues, np.ones(features), each_feature, is_discrete=True
            )
            return self._maker.law(name, process, "mass")

        yield Candidate.of(name, _size(_Generality.NETWORK, reads_cues=False), make, LEVELS_NETWORK)
