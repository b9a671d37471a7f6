"""What a filter costs, in nominal seconds of one core.

These are counts of arithmetic at the speed of a present-day processor, and never measured times, so that
a choice that rests on them is the same on every machine.
"""

from torch import nn

from mlpws.core.trials import Trials
from mlpws.models.channels.learned import Learned
from mlpws.models.laws.cues import Cued
from mlpws.models.laws.regressed import RegressedProcess
from mlpws.models.laws.resampled import ResampledProcess
from mlpws.models.laws.shaped import ShapedProcess
from mlpws.models.laws.state_space import StateSpaceProcess
from mlpws.models.laws.warped import WarpedProcess
from mlpws.models.outputs.basic import Bernoulli, Gaussian, Poisson
from mlpws.smc.filter import ParticleFilter
from mlpws.smc.twist import Twist

_STEP, _PRODUCT, _STORED_VALUE = 1.5e-7, 3.5e-11, 3e-9
_BLOCK_STEP = 3e-4  # Python's share


def pass_seconds(particle_filter: ParticleFilter, trials: Trials, blocks: int) -> float:
    steps = len(trials) * trials.length * particle_filter.particles
    return steps * step_seconds(particle_filter) + blocks * trials.s.shape[1] * _BLOCK_STEP


def step_seconds(particle_filter: ParticleFilter) -> float:
    """For one step of one particle."""
    channel, process, proposal = particle_filter.channel, particle_filter.process, particle_filter.proposal
    products = sum(weight.numel() for weight in channel.parameters()) if isinstance(channel, nn.Module) else 0
    values = 10 * (process.dimension - 1)
    if isinstance(channel, Learned):
        products -= sum(each.network.shared_weights for each in channel.members)
        products *= max(each.network.steps_run for each in channel.members)
        outputs = [each.output for each in channel.members if not isinstance(each.output, Gaussian)]
        values += sum(
            (2 if isinstance(each, Poisson | Bernoulli) else 12) * each.n_parameters for each in outputs
        )
    process = process.inner if isinstance(process, Cued) else process
    if isinstance(process, WarpedProcess):
        process, values = process.inner, values + 10 * process.dimension
    if isinstance(process, ResampledProcess):
        process = process.linear
    if isinstance(process, ShapedProcess):
        process, values = process.linear, values + 200 * process.dimension
    if isinstance(process, StateSpaceProcess):
        values += len(process.transition) + process.transition.astype(bool).sum() // 10
    if isinstance(process, RegressedProcess):
        values += 2 * process.state_size
    if isinstance(proposal, Twist):
        products, values = products + proposal.products, values + proposal.forecast.lags * process.dimension
    return float(_STEP + _PRODUCT * products + _STORED_VALUE * values)
