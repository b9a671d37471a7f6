"""Reading what is encoded off the channels of an estimate: in full, or in brief for its report."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from mlpws.core.encoding import Encoding
from mlpws.io.reporting.quoting import is_quotable
from mlpws.io.results.record import Record
from mlpws.models.channels.protocol import Channel
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.encoding.density import NO_DENSITY, density_of
from mlpws.problems.series.encoding.filters import filters_of, with_nonlinearity
from mlpws.problems.series.encoding.folds import Effort, Fold, some_of
from mlpws.problems.series.encoding.history import history_of
from mlpws.problems.series.encoding.sensitivity import fisher_roots
from mlpws.runtime import seeds
from mlpws.runtime.torch_state import plain_modes
from mlpws.runtime.workers import claimed_cores

_SIGNIFICANCE = 0.025  # without so much evidence of information, learned filters would be those of noise

IN_FULL = Effort(work=12_000_000, steps=200_000, values=30_000_000, is_brief=False)
IN_BRIEF = Effort(work=1_500_000, steps=40_000, values=2_000_000, is_brief=True)


@dataclass(frozen=True)
class Reader:
    """The channels of an estimate with a sample of their trials. It does its work only when it is called."""

    folds: Sequence[Fold]
    effort: Effort
    training_steps: int
    hold: float

    @classmethod
    def of(cls, data: Dataset, channels: Sequence[Channel], effort: Effort) -> "Reader":
        """Take the channel of each fold of the `data`. Folds that share one channel count as one."""
        splits = data.folds
        is_shared = all(each is channels[0] for each in channels)
        tests = [data.test] if is_shared else [split.test for split in splits]
        folds = []
        for split, channel, test in zip(splits, channels, tests, strict=False):
            limits = effort.steps // len(tests), effort.values // len(tests)
            held_out = some_of(test, *limits)
            # The training trials are more, and overlap between the folds as the jackknife assumes.
            is_enough = effort.is_brief or len(test) >= len(split.train)
            probed = held_out if is_enough else some_of(split.train, *limits)
            folds.append(Fold(channel, split.timing, probed, held_out))
        return cls(folds, effort, splits[0].train.steps, data.hold)

    @plain_modes()
    @claimed_cores()
    def __call__(self, result: Record) -> Encoding:
        """Read the encoding. The `result` says whether there is any information, and at what rate."""
        folds = [replace(fold) for fold in self.folds]  # so that what they cache is not kept with a result
        work, is_brief = self.effort.work / len(folds), self.effort.is_brief
        roots = fisher_roots(folds, work, is_brief, seeds.generator(result.seed, "encoding"))
        if folds[0].is_learned and result.p_value is not None and result.p_value > _SIGNIFICANCE:
            roots = [0 * root for root in roots]
        filters, nonlinearity = with_nonlinearity(filters_of(folds, roots, self.training_steps), folds)
        density = NO_DENSITY
        # Given the response's past or covariates, only a part of the stimulus's spectrum is news.
        is_plain = result.quantity == "mutual_information" and not result.covariates
        if is_plain and is_quotable(result) and result.rate_bits is not None and result.has_lasting_rate:
            density = density_of(folds, roots, result.rate_bits * result.curve.step_time, self.hold)
        return Encoding(filters, nonlinearity, history_of(folds, work, is_brief), density)
