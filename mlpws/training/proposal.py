"""Training the inference network on the evidence lower bound."""

import copy
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from mlpws.core.trials import Split, Trials
from mlpws.models.channels.protocol import TensorChannel
from mlpws.models.laws.state_space import StateSpaceProcess
from mlpws.models.outputs.basic import LOG_ROOT_TWO_PI
from mlpws.runtime.torch_state import seeded_torch
from mlpws.settings.smc import LearnedSmc
from mlpws.settings.trainer import TrainerSettings
from mlpws.smc.inference_network import InferenceNetwork
from mlpws.training.data_module import TrialsDataModule
from mlpws.training.learner import Learner, small_batch


class ProposalLearner(Learner):
    """Trains a network that proposes stimuli for a response, on the evidence lower bound (ELBO) of a fixed channel."""

    def __init__(
        self,
        name: str,
        process: StateSpaceProcess,
        channel: TensorChannel,
        split: Split,
        smc: LearnedSmc,
        settings: TrainerSettings,
        seed: int,
    ) -> None:
        with seeded_torch(seed):
            network = InferenceNetwork(split.train, smc.hidden_size, smc.conditional == "flow")
        data = TrialsDataModule(split, _encode, small_batch(split, settings), seed)
        super().__init__(name, network, data, settings, seed)
        self._process = process
        self._generator = torch.Generator().manual_seed(seed + 1)
        # A submodule if it has weights, so that it follows the trainer's device.
        self._channel = _frozen(channel)

    def get_extra_state(self) -> Tensor:
        return self._generator.get_state()

    def set_extra_state(self, state: Tensor) -> None:
        self._generator.set_state(state)

    @property
    def network(self) -> InferenceNetwork:
        assert isinstance(self.module, InferenceNetwork)
        return self.module

    def loss(self, module: nn.Module, batch: Sequence[Tensor]) -> Tensor:
        """Return minus the ELBO of one reparametrised path a trial, in nats a step.

        The law's Kalman filter follows the path. Through the warmup, that is the recorded stimulus. After it, the
        network draws the noise by which each value differs from the law's forecast.
        """
        assert isinstance(module, InferenceNetwork)
        past, x = batch
        process = self._process
        warmup = past.shape[1]
        transition, observation, offset = map(
            x.new_tensor, (process.transition, process.observation, process.mean)
        )
        roots, _, gains = map(x.new_tensor, process.kalman_steps)
        state = x.new_zeros(len(x), len(transition))
        last = module.stimulus_scaling.shift.expand(len(x), -1)
        memory = torch.zeros(len(x), module.memory.hidden_size, device=x.device)
        path, raws, noises = [], [], []
        for t, context in enumerate(module.read(x).unbind(1)):
            step = min(t, len(roots) - 1)  # the Kalman filter's last step is its settled one
            mean = torch.addmm(offset, state, observation.T)
            raw, memory = module.step(context, mean, roots[step].diagonal().expand_as(mean), last, memory)
            if t < warmup:
                last = past[:, t]
            else:
                raws.append(raw)
                normal = torch.randn(mean.shape, generator=self._generator).to(raw)
                noises.append(module.conditional.from_noise(raw, normal))
                last = torch.addmm(mean, noises[-1].double(), roots[step].T)
            path.append(last)
            state = torch.addmm(state @ transition.T, last - mean, gains[step].T)
        noise = torch.stack(noises, dim=1)
        log_prior = -(0.5 * noise.square() + LOG_ROOT_TWO_PI).sum(-1)
        log_likelihood = self._channel.tensor_log_likelihood(torch.stack(path, dim=1), x)[:, warmup:]
        log_proposal = module.conditional.log_prob(torch.stack(raws, dim=1), noise)
        return (log_proposal - log_prior - log_likelihood).mean()


def _frozen(channel: TensorChannel) -> TensorChannel:
    """Return a copy of the channel that passes gradients to its input, and learns nothing."""
    if not isinstance(channel, nn.Module):
        return channel
    frozen = copy.deepcopy(channel).requires_grad_(False).eval()
    for module in frozen.modules():
        # cuDNN has no backward pass in eval mode. Without dropout, both modes compute the same.
        if isinstance(module, nn.RNNBase):
            module.train()
    return frozen


def _encode(trials: Trials) -> list[Tensor]:
    return [torch.from_numpy(trials.s[:, : trials.warmup]), torch.from_numpy(trials.x)]
