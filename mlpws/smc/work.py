"""What a filter costs, in nominal seconds of one core.

These are counts of arithmetic at the speed of a present-day processor, and never measured times, so that
a choice that rests on them is the same on every machine.
"""

import numpy as np
from torch import nn

from mlpws.core.trials import Trials
from mlpws.models.channels.learned import Learned
from mlpws.models.channels.protocol import Channel
from mlpws.models.laws.cues import Cued
from mlpws.models.laws.protocol import InputProcess
from mlpws.models.laws.regressed import RegressedProcess
from mlpws.models.laws.shaped import ShapedProcess
from mlpws.models.laws.state_space import StateSpaceProcess
from mlpws.models.laws.warped import WarpedProcess
from mlpws.models.outputs.basic import Bernoulli, Gaussian, Poisson
from mlpws.smc.filter import ParticleFilter
from mlpws.smc.twist import Twist

# Nominal seconds.
_STEP = 1.5e-7  # of one particle's step, whatever the models
_PRODUCT = 3.5e-11  # of one multiplication in a network
_STORED_VALUE = 3e-9  # of one value that a particle has to compute and carry
_BLOCK_STEP = 3e-4  # Python's share of one step of a whole block


def pass_seconds(particle_filter: ParticleFilter, trials: Trials, blocks: int) -> float:
    """Return the nominal seconds of one pass over these trials, in so many `blocks`."""
    steps = len(trials) * trials.length * particle_filter.particles
    return steps * step_seconds(particle_filter) + blocks * trials.s.shape[1] * _BLOCK_STEP


def step_seconds(particle_filter: ParticleFilter) -> float:
    """Return the nominal seconds of one step of one particle."""
    products, values = _work_of_channel(particle_filter.channel)
    values += _values_of_law(particle_filter.process)
    if particle_filter.covariate_channel:
        more_products, more_values = _work_of_channel(particle_filter.covariate_channel)
        products, values = products + more_products, values + more_values
    proposal = particle_filter.proposal
    if isinstance(proposal, Twist):
        products += proposal.products
        values += proposal.forecast.lags * particle_filter.process.dimension
    return float(_STEP + _PRODUCT * products + _STORED_VALUE * values)


def _work_of_channel(channel: Channel) -> tuple[float, int]:
    """Return the multiplications and the stored values of a channel, for one step of one particle."""
    products: float = 0
    values = 0
    if isinstance(channel, nn.Module):
        products = sum(weight.numel() for weight in channel.parameters())
    if isinstance(channel, Learned):
        products -= sum(each.network.shared_weights for each in channel.members)
        products *= max(each.network.steps_run for each in channel.members)
        for member in channel.members:
            if isinstance(member.output, Poisson | Bernoulli):
                values += 2 * member.output.n_parameters
            elif not isinstance(member.output, Gaussian):
                values += 12 * member.output.n_parameters
    return products, values


def _values_of_law(process: InputProcess) -> int:
    """Return the stored values of a law, for one step of one particle. Laws wrap each other in this order."""
    values = 10 * (process.dimension - 1)
    if isinstance(process, Cued):
        process = process.inner
    if isinstance(process, WarpedProcess):
        values += 10 * process.dimension
        process = process.inner
    if isinstance(process, ShapedProcess):
        values += 200 * process.dimension
        process = process.linear
    if isinstance(process, StateSpaceProcess):
        values += len(process.transition) + int(np.count_nonzero(process.transition)) // 10
    if isinstance(process, RegressedProcess):
        values += 2 * process.state_size
    return values
