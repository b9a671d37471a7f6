"""The direct method (Strong et al. 1998): the information in words of a response, counted over repeats.

It needs no model. The information in a word of L bins is extrapolated in the number of repeats (`repeats/words.py`),
and its share of each bin along a straight line in 1/L. That line's intercept is the slope of the information against L.
"""

from dataclasses import dataclass

import numpy as np

from mlpws.core.arrays import Flags, Floats, Integers
from mlpws.core.curves import BITS_PER_NAT, Checks, Curve
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.means import mean_and_stderr
from mlpws.core.options import Option
from mlpws.core.policy import POLICY
from mlpws.io.results.estimate import Estimate, sentences
from mlpws.io.results.record import installed_version
from mlpws.models.outputs.kinds import FEW_LEVELS, count_output, kinds_of
from mlpws.problems.series.checks.verdicts import few_groups_findings
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.repeats.gathering import Repeats, repeats_in
from mlpws.problems.series.repeats.words import Entropies, word_entropies
from mlpws.settings.estimators import Direct
from mlpws.settings.run import Method

_LONGEST_WORD = 32  # bins; longer words of a sparse response add less than their error
_MOST_VALUES = 4_000_000  # of the response, which are counted in a few seconds
_FEWEST_BINS = 4  # that a window needs, for words of two bins at more than one time
_MOST_LONE = (
    1 / 3
)  # of the words of two bins that no other repeat shares; with more, extrapolation is a guess
# The *doubt* is the difference between the parabola and the line in 1/R. Against closed forms, the bias that the
# parabola leaves was up to about twice that.
_BIAS_A_DOUBT = 2.0
_MORE_DOUBT = (
    0.01  # the share of the rate by which longer words may raise the doubt; it is below a usual error
)


@dataclass(frozen=True)
class DirectRate:
    """The direct method's figures, in nats and steps."""

    lengths: Integers  # of the words that were used, in steps
    information: Floats  # [window, length]
    start: int  # the length from which the slope is taken, up to the last
    rates: Floats  # [window]
    stderr: float  # of their mean, with the doubt of the extrapolation
    groups: Integers  # [window]
    findings: list[Finding]

    @property
    def rate(self) -> float:
        return float(self.rates.mean())


def estimate(data: Dataset, method: Method, estimator: Direct) -> Estimate:
    """Return the direct method's result. Its curve is the information in a word against the word's length."""
    repeats = repeats_in(data)
    found = direct_rate(repeats, longest=estimator.longest_word)
    dt, groups = data.dt or 1.0, found.groups
    curve = Curve(found.lengths, found.lengths * dt, *mean_and_stderr(found.information, groups))
    findings = [*data.findings, *found.findings, *few_groups_findings(groups)]
    test = data.folds[0].test
    return Estimate(
        version=installed_version(),
        estimator=estimator.name,
        dataset=data.name,
        simulated=data.simulated,
        mi=float(curve.mi[-1]),
        mi_stderr=float(curve.mi_stderr[-1]),
        bound="none",
        rate_bits=found.rate * BITS_PER_NAT / dt,
        rate_bits_stderr=found.stderr * BITS_PER_NAT / dt,
        rate_start=found.start,
        time_unit="s" if data.dt else "step",
        is_unit_assumed=data.is_unit_assumed,
        length=int(found.lengths[-1]),
        warmup=repeats.warmup,
        n_trials=len(groups) * repeats.count,
        n_repeats=repeats.count,
        seed=method.seed,
        findings=findings,
        warnings=sentences(findings),
        curve=curve,
        checks=Checks(stretch=(test.s[0, :, :3], test.x[0, :, :200])),
        trial_rates=found.rates * BITS_PER_NAT / dt,
        trial_bits=found.information[:, -1] * BITS_PER_NAT,
        trial_groups=groups,
    )


def direct_rate(repeats: Repeats, width: int = 1, longest: int | None = None) -> DirectRate:
    """Count the words of the repeats, with the response summed into bins of `width` steps.

    Words are as long as the repeats can sample, or else as `longest`, in bins. Raises an MlpwsError if the response is
    continuous, or has too many different words.
    """
    repeats = repeats.thinned(_MOST_VALUES)
    x, warmup = _binned(repeats, width)
    room = x.shape[2] // 2
    if longest and longest > room:
        raise MlpwsError(
            f"Windows of {x.shape[2]} steps have room for words of {room}; lower {Option('estimator.longest_word')}, "
            f"or raise {Option('length')}."
        )
    # Words that are longer than the warm-up cost scored steps.
    usual = min(_LONGEST_WORD, room, max(warmup + 1, room // 2, 2))
    entropies = word_entropies(x, warmup, longest or usual)
    if entropies.lone[1] > _MOST_LONE:
        raise MlpwsError(
            f"The response is too varied for the direct method: {entropies.lone[1]:.0%} of its shortest words come in "
            f"just one of the {repeats.count} repeats. It needs more repeats or fewer cells; or use "
            f"{Option('estimator', 'mlpws')}."
        )
    slopes = _Slopes.of(entropies)
    last = len(entropies.lengths) - 1 if longest else slopes.longest_sampled
    rates, doubt = slopes.information[:, last], _BIAS_A_DOUBT * abs(slopes.doubt[last])
    stderr = float(np.hypot(mean_and_stderr(rates, repeats.groups)[1], doubt))
    lengths = width * entropies.lengths[: last + 1]
    return DirectRate(
        lengths,
        (entropies.total - entropies.noise)[:, : last + 1],
        int(lengths[slopes.starts[last]]),
        rates / width,
        stderr / width,
        repeats.groups,
        slopes.findings(last, repeats.count),
    )


def _binned(repeats: Repeats, width: int) -> tuple[Floats, int]:
    """Return the responses in bins of so many steps, and the bins of their warm-up."""
    x = repeats.x
    kinds = kinds_of(x)
    if any(len(kind.values) > FEW_LEVELS for kind in kinds) and not count_output(kinds):
        raise MlpwsError(
            "The direct method counts words, so it needs spike counts or a few symbols, and this response is "
            f"continuous; use {Option('estimator', 'mlpws')}."
        )
    warmup, bins = repeats.warmup // width, repeats.warmup // width + repeats.length // width
    if bins < _FEWEST_BINS or bins == warmup:
        raise MlpwsError(f"Windows of {x.shape[2]} steps are too short for words; raise {Option('length')}.")
    first = repeats.warmup - warmup * width
    x = x[:, :, first : first + bins * width]
    return x.reshape(*x.shape[:2], bins, width, -1).sum(axis=3).round(9), warmup


@dataclass(frozen=True)
class _Slopes:
    """For each length of a word, what a further bin adds between half that length and all of it, in nats."""

    starts: Integers  # the index of that half length
    information: Floats  # [window, length]
    total: Floats  # the total entropy
    doubt: Floats  # by how much the two extrapolations of the noise entropy differ
    unseen: Floats  # what the extrapolation to a longer stimulus adds to the total entropy

    @classmethod
    def of(cls, entropies: Entropies) -> "_Slopes":
        lengths = entropies.lengths
        starts = np.searchsorted(lengths, lengths // 2)

        def slope(values: Floats) -> Floats:
            found = (values - values[..., starts]) / (lengths - lengths[starts]).clip(min=1)
            found[..., 0] = values[..., 0]  # a single bin is counted from nothing
            return found

        total = entropies.total.mean(axis=0)
        return cls(
            starts,
            slope(entropies.total - entropies.noise),
            slope(total),
            slope(entropies.noise.mean(axis=0) - entropies.noise_by_line),
            slope(total - entropies.total_counted),
        )

    @property
    def longest_sampled(self) -> int:
        """The index of the longest words that are sampled about as well as single bins, and at least that of two."""
        is_sure = np.abs(self.doubt) <= abs(self.doubt[0]) + _MORE_DOUBT * self._rate(0)
        return min(_last_of_run(is_sure), self._longest_for_total)

    @property
    def _longest_for_total(self) -> int:
        return _last_of_run(self.unseen <= POLICY.material * self._rate(0))

    def _rate(self, index: int) -> float:
        return abs(float(self.information[:, index].mean()))

    def findings(self, last: int, repeats: int) -> list[Finding]:
        """Warn if the words that were used are too long to be sampled, or too short to hold the response's memory."""
        findings, least = [], POLICY.material * self._rate(last)
        if _BIAS_A_DOUBT * abs(self.doubt[last]) > least:
            cause = (
                f"The direct method's words are undersampled by {repeats} repeats, so its figure depends on the "
                "extrapolation, and is probably too high"
            )
            findings.append(Finding("few_repeats", cause, "record more repeats", {"repeats": repeats}))
        if self.unseen[last] > least:
            cause = "The repeated stimulus is too short to show most of the direct method's words, so its figure is low"
            findings.append(Finding("short_stimulus", cause, "repeat a longer one"))
        fall = self.total[last] - self.total[max(last, self._longest_for_total)]
        if fall > 2 * least:
            share = float(fall / self.total[last])
            cause = (
                "The response remembers more than the direct method's words hold: its entropy is lower by "
                f"{share:.0%} in longer words, which the repeats cannot sample. So the figure can be too high"
            )
            findings.append(
                Finding("short_words", cause, "use wider bins, or more repeats", {"share": share})
            )
        return findings


def _last_of_run(is_good: Flags) -> int:
    """Return the index of the last length up to which all are good. Words of one and two bins always count."""
    return 1 + int(np.cumprod(is_good[2:]).sum())
