"""Clipping under mixed precision."""

from functools import partial

import pytest
import torch
from pytorch_lightning.callbacks import LambdaCallback
from pytorch_lightning.plugins.precision import MixedPrecision

import mlpws

DATA = mlpws.simulate("example2", n_train=32, n_val=16, n_test=16, length=6)
LIMIT = 0.01  # far below the norm of any gradient here, so that each is clipped


def half_precision_with_a_scaler():
    """What `precision=16-mixed` gives on a GPU. The scale is too small for any step to overflow and be skipped."""
    return {"plugins": [MixedPrecision("16-mixed", "cpu", torch.amp.GradScaler("cpu", init_scale=64))]}


@pytest.mark.parametrize(
    ("precision", "key", "optimizer"),
    [
        (half_precision_with_a_scaler, "gradient_clip", None),
        (half_precision_with_a_scaler, "gradient_clip", torch.optim.SGD),
        (half_precision_with_a_scaler, "gradient_clip_val", partial(torch.optim.Adam, fused=True)),
        (lambda: {"precision": "bf16-mixed"}, "gradient_clip_val", None),
    ],
)
def test_each_step_takes_a_gradient_whose_true_norm_is_the_limit(precision, key, optimizer):
    norms = []

    def note_norm(_, learner, *__):
        gradients = [weight.grad.flatten() for weight in learner.parameters() if weight.grad is not None]
        norms.append(float(torch.cat(gradients).norm()))

    mlpws.fit(
        DATA,
        trainer={"max_epochs": 1, key: LIMIT, **precision()},
        optimizer=optimizer,
        callbacks=[LambdaCallback(on_train_batch_end=note_norm)],
    )
    assert norms == pytest.approx([LIMIT] * 16, rel=1e-3)


def test_lightnings_flag_can_clip_each_value_instead():
    largest = []

    def note_largest(_, learner, *__):
        largest.append(max(float(weight.grad.abs().max()) for weight in learner.module.parameters()))

    flags = {"max_epochs": 1, "gradient_clip_val": LIMIT, "gradient_clip_algorithm": "value"}
    mlpws.fit(DATA, trainer=flags, callbacks=[LambdaCallback(on_train_batch_end=note_largest)])
    assert largest == pytest.approx([LIMIT] * 16)
