"""From a function of a torch tensor to a `Graph`, by watching the operators that it calls.

The function runs as usual. Beside the memory of each tensor that depends on the observation lies
an array of slots, so views and writes in place need no rules of their own. All else is a constant,
such as the softplus of an input-convex network's weights, and is worked out just this once.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch._decomp import decomposition_table
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map_only

from ...compute.arrays import Ints
from .building import Builder, Symbols, UntraceableError
from .graph import Graph
from .operators import OPERATORS

# With one row, `squeeze` would drop the batch's axis.
_ROWS = 2
# These read only a shape, or give a view.
_NO_ARITHMETIC = {
    *(f"{kind}_like" for kind in ("zeros", "ones", "full", "empty")),
    *(f"new_{kind}" for kind in ("zeros", "ones", "full", "empty", "empty_strided")),
    *("_unsafe_view", "unsafe_split", "is_same_size"),
}
# These copy numbers, and fill any rest with zeros. So they can be run on the slots themselves.
_MOVES = {
    *("clone", "cat", "stack", "repeat", "flip", "roll", "tril", "triu", "constant_pad_nd"),
    *("index", "index_select", "index_put", "index_copy", "gather", "scatter"),
    *("slice_backward", "select_backward", "diagonal_backward", "diag_embed"),
}
_ADDING_MOVES = {
    "index_add": torch.index_copy,
    "scatter_add": torch.scatter,
    **dict.fromkeys(
        ["index_put", "_index_put_impl"], lambda *given: torch.ops.aten.index_put(*given[:3])
    ),
}
_LEAVING = "it turns a tensor into plain numbers, as `if`, `.item()` and `.numpy()` do"


def _memory(tensor: torch.Tensor) -> int:
    return tensor.untyped_storage().data_ptr()


class _Tracer(TorchDispatchMode):
    def __init__(self, builder: Builder) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self._builder = builder
        # By address. The tensor is kept, so that no later one is given its memory.
        self._slots: dict[int, tuple[torch.Tensor, Ints]] = {}

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        """Or torch would import its compiler, which takes seconds."""
        return False

    def follows(self, given: Any) -> bool:
        """Whether it is a tensor that depends on the observation."""
        return isinstance(given, torch.Tensor) and _memory(given) in self._slots

    def _view(self, tensor: torch.Tensor) -> Ints:
        slots = self._slots[_memory(tensor)][1][tensor.storage_offset() :]
        strides = [slots.itemsize * each for each in tensor.stride()]
        return np.lib.stride_tricks.as_strided(slots, tuple(tensor.shape), strides)

    def read(self, tensor: torch.Tensor) -> Any:
        if self.follows(tensor):
            return Symbols(self._builder, self._view(tensor).copy())
        return tensor.detach().cpu().double().numpy().copy()

    def write(self, tensor: torch.Tensor, value: Any) -> None:
        if not tensor.numel():
            return
        if not self.follows(tensor):
            size = tensor.untyped_storage().nbytes() // tensor.element_size()
            slots = np.zeros(size, np.int64)
            if size > tensor.numel():  # it is part of a larger tensor, which is constant so far
                slots = self._builder.slots_of(self.read(tensor.as_strided([size], [1], 0)))
            self._slots[_memory(tensor)] = tensor, slots
        self._view(tensor)[...] = self._builder.slots_of(value)

    def _moved(self, function: Any, args: Any, kwargs: Any) -> Symbols:
        zero = self._builder.slots_of(0.0)

        def numbered(tensor: torch.Tensor) -> torch.Tensor:
            if not (tensor.is_floating_point() or self.follows(tensor)):  # an index
                return tensor.cpu()
            return torch.tensor(self._builder.slots_of(self.read(tensor)) - zero).double()

        moved = function(*tree_map_only(torch.Tensor, numbered, args), **kwargs)
        return Symbols(self._builder, moved.long().numpy() + zero)

    def _symbols(self, name: str, function: Any, args: Any, kwargs: Any) -> Any:
        """What an operator gives, or None if there is no rule for it."""
        indices = [
            t for t in tree_leaves(args[1:]) if self.follows(t) and not t.is_floating_point()
        ]
        adds = name in _ADDING_MOVES and ("put" not in name or args[3:4] == (True,))
        if adds and not indices:
            spread = torch.zeros_like(args[0]), *args[1:]
            return self.read(args[0]) + self._moved(_ADDING_MOVES[name], spread, kwargs)
        if name in _MOVES and not indices:
            return self._moved(function, args, kwargs)
        if name.startswith("index") and any(each.dtype == torch.bool for each in indices):
            raise UntraceableError("it indexes by a mask, where `torch.where` would be traced")
        if name not in OPERATORS:
            return None
        given, named = tree_map_only(torch.Tensor, self.read, (args, kwargs))
        return OPERATORS[name](*given, **named)

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs, own = kwargs or {}, func.overloadpacket.__name__
        if torch.Tag.nondeterministic_seeded in func.tags:
            raise UntraceableError("it draws random numbers")
        is_view = func.is_view or torch.Tag.inplace_view in func.tags or own in _NO_ARITHMETIC
        if is_view or not any(map(self.follows, tree_leaves((args, kwargs)))):
            return func(*args, **kwargs)
        if own in ("_local_scalar_dense", "is_nonzero", "equal"):
            raise UntraceableError(_LEAVING)
        name = own.removesuffix("_")
        try:
            found = self._symbols(name, func, args, kwargs)
        except (TypeError, ValueError, IndexError, AttributeError) as error:
            raise UntraceableError(f"it uses {func} in a way that is not covered") from error
        if found is not None:
            result = func(*args, **kwargs)
            for pair in zip(tree_leaves(result), tree_leaves(found), strict=True):
                self.write(*pair)
            return result
        with self:
            if name != own and hasattr(torch.ops.aten, name):
                return args[0].copy_(getattr(torch.ops.aten, name)(*args, **kwargs))
            result = decomposition_table.get(func, func.decompose)(*args, **kwargs)
        if result is NotImplemented:
            raise UntraceableError(f"it uses {func}, which is not covered")
        return result


class _KeptInTorch(TorchFunctionMode):
    """These ways out of torch call no operator, so the tracer would not see them."""

    def __init__(self, tracer: _Tracer) -> None:
        super().__init__()
        self._tracer = tracer

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        leaves = getattr(func, "__name__", "") in ("numpy", "tolist", "__array__", "__dlpack__")
        if leaves and self._tracer.follows(args[0]):
            raise UntraceableError(_LEAVING)
        return func(*args, **(kwargs or {}))


def trace(
    function: Callable[[torch.Tensor], torch.Tensor],
    example: torch.Tensor,
    head: Callable[[Symbols], Any] | None = None,
) -> Graph:
    """The graph of what the function does to one row of a batch, such as `example`.

    Any `head` then goes on from that row's outputs.
    """
    builder, rows = Builder(len(example)), example.repeat(_ROWS, 1)
    tracer = _Tracer(builder)
    tracer.write(rows, builder.inputs)
    with _KeptInTorch(tracer), tracer:
        outputs = function(rows)
    if not isinstance(outputs, torch.Tensor) or outputs.shape[:1] != (_ROWS,):
        raise UntraceableError("it does not give a tensor with a row for each observation")
    own = Symbols(builder, builder.slots_of(tracer.read(outputs[0])))
    return builder.graph(head(own) if head else own)
