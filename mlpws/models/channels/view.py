"""What a channel reads of the data. A projection can only lose information, and a rising map loses none."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from mlpws.core.arrays import Flags, Floats, Integers
from mlpws.core.trials import Trials
from mlpws.models.channels.learned import Learned
from mlpws.models.channels.protocol import ChannelState
from mlpws.models.channels.runaway import RunawayError


@dataclass(frozen=True)
class View:
    """The warps, the projection and the choice of columns that lie between the data and a channel.

    A warp is a rising map, stored as `[value or image, feature, knot]`. It is straight between its knots, and beyond
    them. Covariates are the last features of the stimulus, and pass through as they are.
    """

    projection: Floats | None = None  # [feature, direction]; None leaves the stimulus whole
    # For each column of the response: its one value if it is left out, or else NaN.
    constants: Floats | None = None
    feature_warp: Floats | None = None  # before the projection
    direction_warp: Floats | None = None  # after it
    response_warp: Floats | None = None  # of the columns that are kept

    def __bool__(self) -> bool:
        """Tell whether the view changes anything."""
        return any(each is not None for each in vars(self).values())

    @property
    def kept(self) -> Flags | slice:
        """The columns of the response that are not left out."""
        return slice(None) if self.constants is None else np.isnan(self.constants)

    @property
    def of_response(self) -> "View":
        """The part of this view that concerns the response."""
        return View(constants=self.constants, response_warp=self.response_warp)

    @property
    def of_stimulus(self) -> "View":
        """The part of this view that concerns the stimulus."""
        return replace(self, constants=None, response_warp=None)

    @property
    def warps_stimulus(self) -> bool:
        return self.feature_warp is not None or self.direction_warp is not None

    def tensor_stimulus(self, s: Tensor) -> Tensor:
        s = _warped(self.feature_warp, s)[0]
        s = s if self.projection is None else s @ torch.from_numpy(self.projection).to(s)
        return _warped(self.direction_warp, s)[0]

    def tensor_response(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Return the response's image, and ln of the map's slope, which turns the image's density into one of x."""
        image, slopes = _warped(self.response_warp, x[..., self.kept])  # type: ignore[index]
        return image, x.new_zeros(x.shape[:-1]) if slopes is None else slopes.log().sum(-1)

    def stimulus(self, s: Floats) -> Floats:
        """Return the image of a stimulus, in which equal values stay exactly equal, as frames and levels have to."""
        if not self.of_stimulus:
            return s
        s = _warped(self.feature_warp, torch.from_numpy(np.require(s, float, ["C", "W"])))[0].numpy()
        if self.projection is not None:
            # A matrix product rounds a row by where it lies in memory, and `einsum` treats all rows alike.
            s = np.einsum("...f,df->...d", s, np.ascontiguousarray(self.projection.T, float))
        return _warped(self.direction_warp, torch.from_numpy(s))[0].numpy()

    def response(self, x: Floats) -> tuple[Floats, Floats]:
        image, log_slope = self.tensor_response(torch.tensor(x))
        return image.numpy(), log_slope.numpy()

    def restored(self, image: Floats) -> Floats:
        """Return the response that has this image."""
        if self.response_warp is not None:
            image = _warped(self.response_warp[::-1].copy(), torch.from_numpy(image))[0].numpy()
        if self.constants is None:
            return image
        whole = np.tile(self.constants, (*image.shape[:2], 1))
        whole[..., self.kept] = image
        return whole

    def of(self, trials: Trials) -> Trials:
        """Return these trials as the channel sees them."""
        s = self.stimulus(trials.with_covariates(trials.s))
        x = self.response(trials.x)[0] if self.of_response else trials.x
        return replace(trials, s=s[..., : s.shape[2] - trials.covariates.shape[2]], x=x)


def _warped(warp: Floats | None, values: Tensor) -> tuple[Tensor, Tensor | None]:
    """Return the images and the slopes of the first features, as many as the warp has. Any others stay."""
    if warp is None:
        return values, None
    knots, images = torch.from_numpy(warp).to(values.device)
    flat = values[..., : len(knots)].reshape(-1, len(knots)).T.double().contiguous()
    piece = torch.searchsorted(knots[:, 1:-1].contiguous(), flat.detach())
    slopes = (images.diff() / knots.diff()).gather(1, piece)
    found = images.gather(1, piece) + slopes * (flat - knots.gather(1, piece))
    found, slopes = (each.T.reshape(*values.shape[:-1], -1).to(values) for each in (found, slopes))
    return torch.cat([found, values[..., len(knots) :]], dim=-1), slopes


class Viewed(Learned):
    """A channel on whole data, which hands its `inner` one their view."""

    def __init__(self, inner: Learned, view: View) -> None:
        super().__init__()
        self.inner, self.view, self.members = inner, view, inner.members
        self.block_particles, self.memory = inner.block_particles, inner.memory

    def tensor_log_likelihood(self, s: Tensor, x: Tensor) -> Tensor:
        image, log_slope = self.view.tensor_response(x)
        log_likelihood = self.inner.tensor_log_likelihood(self.view.tensor_stimulus(s), image)
        return log_likelihood + log_slope.to(log_likelihood)

    def start(self, trials: int) -> "ViewedState":
        return ViewedState(self.inner.start(trials), self.view)

    def after(self, s: Floats, x: Floats) -> "ViewedState":
        return ViewedState(self.inner.after(self.view.stimulus(s), self.view.response(x)[0]), self.view)

    def sample(self, s: Floats, rng: np.random.Generator) -> Floats:
        try:
            return self.view.restored(self.inner.sample(self.view.stimulus(s), rng))
        except RunawayError as error:
            error.responses = self.view.restored(error.responses)
            raise


def viewed(inner: Learned, view: View) -> Learned:
    """Wrap a channel in its view, unless that changes nothing."""
    return Viewed(inner, view) if view else inner


@dataclass
class ViewedState:
    """The state of a `Viewed` channel."""

    inner: ChannelState
    view: View

    def step(self, s: Floats, x: Floats) -> Floats:
        image, log_slope = self.view.response(x)
        return self.inner.step(self.view.stimulus(s), image) + log_slope[:, None]

    def select(self, ancestors: Integers) -> None:
        self.inner.select(ancestors)
