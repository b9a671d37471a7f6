import itertools
from dataclasses import replace

import numpy as np
import pytest
import scipy.special

from mlpws.data.retina.ganglion import GanglionChannel
from mlpws.data.retina.simulation import population

# Busy enough that coupling matters within a few bins.
TUNING = replace(population(), log_rate=population().log_rate + 1.5)


def test_a_hidden_leader_is_summed_out_exactly():
    s, follower = np.array([[[0.5], [1.0], [-0.5], [0.2], [0.0]]]), np.array([1.0, 0, 2, 0, 1])
    leaders = np.array(list(itertools.product(range(7), repeat=5)), float)
    x = np.stack([leaders, np.broadcast_to(follower, leaders.shape)], axis=-1)
    joint = GanglionChannel(TUNING, (5, 6)).log_likelihood(np.repeat(s, len(x), axis=0), x).sum(axis=1)
    alone = GanglionChannel(TUNING, (6,)).log_likelihood(s, follower[None, :, None]).sum()
    assert alone == pytest.approx(scipy.special.logsumexp(joint), abs=1e-4)


@pytest.mark.parametrize("cells", [(5, 6), (6,)])
def test_sampled_responses_come_as_often_as_the_likelihood_says(cells):
    channel, count = GanglionChannel(TUNING, cells), 200_000
    s = np.tile([[0.5], [1.0], [-0.5]], (count, 1, 1))
    patterns, seen = np.unique(channel.sample(s, np.random.default_rng(0)), axis=0, return_counts=True)
    expected = count * np.exp(channel.log_likelihood(s[: len(patterns)], patterns).sum(axis=1))
    common = expected > 50
    assert common.sum() > 5
    assert (np.abs(seen - expected)[common] < 4 * np.sqrt(expected[common])).all()
