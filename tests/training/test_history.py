from functools import partial

import pytest
import torch

from mlpws.core.trials import Split
from mlpws.io.context import Context
from mlpws.io.reporting.observer import Observer
from mlpws.models.channels.architecture import Architecture
from mlpws.runtime.resuming.checkpoints import Checkpoints
from mlpws.settings.estimators import Mine
from mlpws.settings.models import CnnModel, CustomModel, LstmModel
from mlpws.settings.smc import GuidedSmc
from mlpws.settings.trainer import TrainerSettings
from mlpws.training import fitting
from mlpws.training.channel import ChannelLearner
from mlpws.training.critic import CriticLearner
from mlpws.training.proposal import ProposalLearner
from tests.own_parts import Attention
from tests.systems import LinearSystem

SYSTEM = LinearSystem()
SPLIT = Split(*(SYSTEM.trials(12, 6, seed) for seed in range(3)))
SETTINGS = TrainerSettings(max_epochs=4, batch_size=4)
GUIDED = GuidedSmc(name="guided", conditional="gaussian", hidden_size=4, max_epochs=4, prior_share=0.1)
PLATEAU = partial(torch.optim.lr_scheduler.ReduceLROnPlateau, mode="max", patience=0, threshold=1)
HALVING = partial(torch.optim.lr_scheduler.ExponentialLR, gamma=0.5)


def channel(model=None, split=SPLIT, settings=SETTINGS, seed=0):
    model = model or LstmModel(output="gaussian", hidden_size=4)
    return ChannelLearner(
        "model", Architecture(model=model, stimulus_size=1, response_size=1), split, settings, seed
    )


LEARNERS = {
    "lstm": channel,
    "batch norm": lambda: channel(CnnModel(output="gaussian", hidden_size=4, num_layers=1)),
    "dropout": lambda: channel(CustomModel(network=Attention, output="gaussian")),
    "dropout between layers": lambda: channel(LstmModel(output="gaussian", hidden_size=4, dropout=0.3)),
    "plateau": lambda: channel(
        settings=TrainerSettings(max_epochs=4, scheduler=PLATEAU, optimizer=torch.optim.RMSprop)
    ),
    "by epoch": lambda: channel(settings=TrainerSettings(max_epochs=4, scheduler=HALVING)),
    "moving average": lambda: CriticLearner(
        "critic", Mine(name="mine", width=4, lengths=(), average_decay=0.1), 6, SPLIT, SETTINGS, 0
    ),
    "random loss": lambda: ProposalLearner(
        "proposal", SYSTEM.process, SYSTEM.channel, SPLIT, GUIDED, SETTINGS, 0
    ),
}


class KilledError(Exception):
    pass


def train(learner, checkpoints, killed_after=None):
    """The reported epochs, and the number of steps that were really taken."""
    epochs, steps = [], []
    learner.module.register_forward_hook(lambda *_: steps.append(1))

    class Killer(Observer):
        def on_epoch(self, *epoch):
            epochs.append(epoch)
            if len(epochs) == killed_after:
                raise KilledError

    fitting.train([learner], Context(Killer(), checkpoints=checkpoints))
    return epochs, len(steps)


@pytest.mark.parametrize("kind", LEARNERS)
def test_a_resumed_training_ends_as_an_unbroken_one(kind, tmp_path):
    whole, resumed, reloaded = (LEARNERS[kind]() for _ in range(3))
    checkpoints = Checkpoints(tmp_path, interval=0)
    epochs, steps = train(whole, None)
    with pytest.raises(KilledError):
        train(LEARNERS[kind](), checkpoints, killed_after=2)
    assert train(resumed, checkpoints) == (epochs, steps / 2)
    assert train(reloaded, checkpoints) == (epochs, 0)
    for learner in (resumed, reloaded):
        torch.testing.assert_close(learner.module.state_dict(), whole.module.state_dict(), rtol=0, atol=0)
        assert learner.best_loss == whole.best_loss


def test_a_channel_is_known_by_all_that_its_training_depends_on():
    others = [
        channel(seed=1),
        channel(LstmModel(output="gaussian", hidden_size=5)),
        channel(settings=SETTINGS.model_copy(update={"patience": 3})),
        channel(split=Split(SPLIT.test, SPLIT.validation, SPLIT.test)),
        channel(split=Split(SPLIT.train, SPLIT.test, SPLIT.test)),
    ]
    assert len({each.identity for each in [channel(), *others]}) == 6
    assert channel(split=Split(SPLIT.train, SPLIT.validation, SPLIT.train)).identity == channel().identity


@pytest.mark.parametrize("keep", [0, 0.5])
def test_a_damaged_checkpoint_is_trained_again(keep, tmp_path):
    first = train(channel(), Checkpoints(tmp_path, 0))
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[: int(keep * path.stat().st_size)])
    assert train(channel(), Checkpoints(tmp_path, 0)) == first
