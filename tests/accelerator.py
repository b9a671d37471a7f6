"""A stand-in for a GPU, which computes true values and refuses what CUDA refuses.

Its tensors claim to lie on torch's `meta` device, and each hides a CPU tensor that does the arithmetic. They have no
NumPy view, and meet a CPU tensor only if that is a scalar, an index or the other side of a copy.
"""

import torch
from torch.utils._pytree import tree_leaves, tree_map_only

DEVICE = torch.device("meta")


class Remote(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl
    operations = 0

    def __new__(cls, values):
        layout = {"strides": values.stride(), "storage_offset": values.storage_offset()}
        remote = cls._make_wrapper_subclass(cls, values.shape, dtype=values.dtype, device=DEVICE, **layout)
        remote.hidden = values
        return remote

    @classmethod
    def __torch_dispatch__(cls, function, types, arguments=(), keywords=None):
        Remote.operations += 1
        keywords = dict(keywords or {})
        local = [each for each in tree_leaves((arguments, keywords)) if type(each) is torch.Tensor]
        if any(each.ndim for each in local) and function is not torch.ops.aten.copy_.default:
            raise RuntimeError(f"{function} got tensors on two devices.")
        is_fetched = keywords.pop("device", None) == torch.device("cpu")
        found = function(*_revealed(arguments), **_revealed(keywords))
        if function._schema.is_mutable:
            return arguments[0]
        return found if is_fetched else tree_map_only(torch.Tensor, Remote, found)

    # torch would put the plain numbers that these three take on the real `meta` device, which drops their values.
    def __getitem__(self, index):
        return Remote(self.hidden[_revealed(index)])

    def __setitem__(self, index, values):
        self.hidden[_revealed(index)] = _revealed(values)

    def new_tensor(self, values):
        return Remote(self.hidden.new_tensor(values))

    def numpy(self, *, force=False):
        if not force:
            raise TypeError("A tensor on the accelerator has no NumPy view.")
        return self.hidden.detach().numpy().copy()

    def __deepcopy__(self, memo):
        return Remote(self.hidden.clone())


def _revealed(values):
    return tree_map_only(Remote, lambda each: each.hidden, values)


def attach(monkeypatch):
    """Let tensors that are sent to `DEVICE`, or made there, keep their values."""
    move = torch.Tensor.to

    def to(tensor, *arguments, **keywords):
        device, dtype, *_ = torch._C._nn._parse_to(*arguments, **keywords)
        if device == DEVICE and not isinstance(tensor, Remote):
            return Remote(move(tensor.detach(), dtype or tensor.dtype, copy=True))
        return move(tensor, *arguments, **keywords)

    def made_there(make):
        def made(*arguments, device=None, **keywords):
            if device != DEVICE:
                return make(*arguments, device=device, **keywords)
            return make(*arguments, **keywords).to(DEVICE)

        return made

    monkeypatch.setattr(torch.Tensor, "to", to)
    for name in ("as_tensor", "eye", "zeros"):
        monkeypatch.setattr(torch, name, made_there(getattr(torch, name)))
