"""The baseline: a bootstrap filter in plain PyTorch, 64 trials at once."""

import torch

from mlpws.core.trials import Trials
from mlpws.models.channels.learned import LearnedChannel
from mlpws.models.laws.state_space import StateSpaceProcess
from mlpws.models.networks.cnn import Cnn
from mlpws.models.networks.lstm import Lstm

BATCH = 64


@torch.no_grad()
def plain_log_marginal(
    process: StateSpaceProcess, channel: LearnedChannel, trials: Trials, particles: int
) -> torch.Tensor:
    """`nn.LSTM` steps with its state; the CNN recomputes its receptive field at every step."""
    network, count = channel.network, len(trials) * particles
    _, context, target = channel.encode(trials.s, trials.x)
    transition, observation = (
        torch.tensor(matrix).float() for matrix in (process.transition, process.observation)
    )
    roots, _, gains = (torch.tensor(table).float() for table in process.kalman_steps)
    state, memory = torch.zeros(count, len(transition)), None
    log_weights, log_marginal = torch.zeros(len(trials), particles), torch.zeros(len(trials))
    if isinstance(network, Cnn):
        field = 1 + len(network.convolutions) * (network.kernel_size - 1)
        recent = torch.zeros(count, field, network.linear.in_features)
    for t in range(trials.s.shape[1]):
        step = min(t, len(roots) - 1)
        surprise = torch.randn(count, 1) * roots[step]
        s = channel.stimulus_scaling(state @ observation.T + surprise)
        state = state @ transition.T + surprise @ gains[step].T
        features = torch.cat([s, context[:, t].repeat_interleave(particles, dim=0)], dim=1).unsqueeze(1)
        if isinstance(network, Lstm):
            top, memory = network.lstm(features, memory)
        else:
            assert isinstance(network, Cnn)
            recent = torch.cat([recent[:, 1:], features], dim=1)
            values = recent.mT
            for convolution, norm in zip(network.convolutions, network.norms, strict=True):
                values = norm(convolution(values)).relu()
            top = values.mT
        raw = (network.head(top) + network.linear(features)).view(len(trials), particles, -1)
        before = log_weights.logsumexp(1)
        log_weights = log_weights + channel.log_prob(raw, target[:, t : t + 1])
        log_marginal += log_weights.logsumexp(1) - before
        weights = log_weights.softmax(1)
        due = 1 / weights.square().sum(1) < particles / 2
        if due.any():
            rows = torch.arange(count).view(len(trials), particles)
            rows[due] = rows[due].gather(1, torch.multinomial(weights[due], particles, replacement=True))
            log_weights[due], rows = 0, rows.flatten()
            state = state[rows]
            if memory is None:
                recent = recent[rows]
            else:
                memory = memory[0][:, rows], memory[1][:, rows]
    return log_marginal
