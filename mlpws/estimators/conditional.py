"""The learned Q(x|s) of each fold."""

from mlpws.channels.architecture import Architecture, output_for
from mlpws.channels.learned import LearnedChannel
from mlpws.estimators.job import Job
from mlpws.training.channel import ChannelLearner
from mlpws.training.fitting import device_for


class LearnedConditional:
    def __init__(self, job: Job) -> None:
        self._job = job
        model, first = job.method.model, job.data.folds[0]
        output = output_for(model.output, [part.x for part in first.parts])
        architecture = Architecture(
            model=model.model_copy(update={"output": output}),
            stimulus_size=first.train.s.shape[2],
            response_size=first.train.x.shape[2],
        )
        names = [job.fold_name("model", fold) for fold in range(len(job.data.folds))]
        self.learners = [
            ChannelLearner(name, architecture, split, job.method.trainer, job.torch_seed(name))
            for name, split in zip(names, job.data.folds, strict=True)
        ]

    def channels(self) -> list[LearnedChannel]:
        """The trained channels. Observers get them first, so that a failed estimate loses no training."""
        for learner in self.learners:
            for observer in self._job.observers:
                observer.on_channel(learner.name, learner.trained)
        return [learner.trained.channel.to(device_for(learner.settings)) for learner in self.learners]
