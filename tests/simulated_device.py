"""A second device for a machine that has only a CPU.

Importing this module registers the device type "sim" for the rest of the process. A tensor on it
wraps a real CPU tensor, so results are real, but it keeps the rules of a GPU:

- Moving a tensor to or from the device makes a copy.
- An operation refuses CPU tensors and CPU generators. As with CUDA, it does accept a CPU scalar,
  CPU indices, and `copy_` in either direction.
- `.numpy()` raises.
- `nn.LSTM` and `nn.GRU` keep cuDNN's rules, on padded and on packed input. Under autocast they
  give float16, whatever type was asked for. Autocast changes no other operation.
- When deterministic algorithms are asked for, training through `embedding_bag`'s maximum raises.

CUDA's kernels, streams, memory and NCCL are not simulated. Sparse gradients add up, but
cannot be coalesced. `Module.to(DEVICE)` makes new parameter objects, where CUDA keeps the old ones.
An exception in a hook from `Tensor.register_hook` aborts the process.

PyTorch allows one accelerator a process, and this device would take the place of a real one. So a
test module that imports this one is skipped on a machine with a GPU. Hide the GPU to run it there,
for example with `CUDA_VISIBLE_DEVICES=`.
"""

import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any
from unittest import mock

import pytest
import torch
from torch import Tensor
from torch._ops import OpOverload
from torch.utils import backend_registration

if torch.accelerator.is_available():
    pytest.skip("the simulated device would displace the real one", allow_module_level=True)
if not hasattr(backend_registration, "_setup_privateuseone_for_python_backend"):
    pytest.skip("this PyTorch cannot define a device in Python", allow_module_level=True)

aten = torch.ops.aten
CPU = torch.device("cpu")
MAX_RNN_POSITIONS = 65_535
_BAG_MAXIMUM = 2  # ATen's number for mode="max"

_INDEXING = {aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_}
# The host must wait for these, to learn either a value or the shape of the result.
_SYNCHRONISING = {
    aten._local_scalar_dense,
    aten._to_sparse,
    aten._unique2,
    aten.bincount,
    aten.equal,
    aten.masked_select,
    aten.nonzero,
    aten.unique_consecutive,
    aten.unique_dim,
}
_FACTORIES = [
    aten.arange.default,
    aten.arange.start,
    aten.arange.start_step,
    aten.empty.memory_format,
    aten.empty_strided.default,
    aten.scalar_tensor.default,
]


@dataclass
class _State:
    has_float64: bool = True
    counters: list[Counter[str]] = field(default_factory=list)


_state = _State()


@contextmanager
def count_synchronisations() -> Iterator[Counter[str]]:
    """Count the times that the host waits for the device.

    Yields:
        A counter whose keys are the nearest calling lines outside PyTorch, such as
        "chain/scores.py:52". Its `total()` is the number of synchronisations. As with CUDA, a
        copy to the device is one too, unless it is `non_blocking`.
    """
    counter: Counter[str] = Counter()
    with mock.patch.object(_state, "counters", [*_state.counters, counter]):
        yield counter


@contextmanager
def without_float64() -> Iterator[None]:
    """Make the device refuse float64 tensors with a TypeError, as MPS does."""
    with mock.patch.object(_state, "has_float64", False):
        yield


@contextmanager
def as_lightning_gpu() -> Iterator[None]:
    """Make `Trainer(accelerator="gpu")` train on this device, in one process."""
    from pytorch_lightning import Trainer
    from pytorch_lightning.accelerators import Accelerator, CUDAAccelerator
    from pytorch_lightning.strategies import SingleDeviceStrategy

    class SimulatedAccelerator(Accelerator):
        def setup_device(self, device: torch.device) -> None:
            pass

        def teardown(self) -> None:
            pass

        @staticmethod
        def parse_devices(devices: Any) -> list[int]:
            return [0]

        @staticmethod
        def get_parallel_devices(devices: Any) -> list[torch.device]:
            return [DEVICE]

        @staticmethod
        def auto_device_count() -> int:
            return 1

        @staticmethod
        def is_available() -> bool:
            return True

        @staticmethod
        def name() -> str:
            return DEVICE.type

    real_init = Trainer.__init__

    def init(self: Trainer, **options: Any) -> None:
        if options.get("accelerator") == "gpu":
            options["accelerator"] = SimulatedAccelerator()
            options["strategy"] = SingleDeviceStrategy(DEVICE)
        real_init(self, **options)

    with (
        mock.patch.object(Trainer, "__init__", init),
        mock.patch.object(CUDAAccelerator, "is_available", staticmethod(lambda: True)),
    ):
        yield


def _record_synchronisation() -> None:
    if not _state.counters:
        return
    frame, torch_folder = sys._getframe(), Path(torch.__file__).parent
    while True:
        path = Path(frame.f_code.co_filename)
        if path != Path(__file__) and not path.is_relative_to(torch_folder):
            break
        frame = frame.f_back
    for counter in _state.counters:
        counter[f"{path.parent.name}/{path.name}:{frame.f_lineno}"] += 1


class SimulatedTensor(Tensor):
    """A tensor on the device. Its values are in `host`, an ordinary CPU tensor."""

    host: Tensor
    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, host: Tensor) -> "SimulatedTensor":
        if host.dtype == torch.float64 and not _state.has_float64:
            raise TypeError("This device, like MPS, does not support float64.")
        # A wrapper cannot be sparse, so a sparse gradient passes for a strided tensor.
        layout = {}
        if not host.is_sparse:
            layout = {"strides": host.stride(), "storage_offset": host.storage_offset()}
        self = Tensor._make_wrapper_subclass(
            cls, host.shape, dtype=host.dtype, device=DEVICE, **layout
        )
        self.host = host
        return self

    @classmethod
    def __torch_dispatch__(
        cls, op: OpOverload, types: Any, args: tuple = (), kwargs: dict | None = None
    ) -> Any:
        return _dispatch(op, args, kwargs or {})

    @property
    def is_sparse(self) -> bool:
        return self.host.is_sparse

    @property
    def data(self) -> Tensor:
        return self.detach()

    @data.setter
    def data(self, value: "SimulatedTensor") -> None:
        self.host = value.host

    def tolist(self) -> Any:
        _record_synchronisation()
        return self.host.tolist()

    def numpy(self, *, force: bool = False) -> Any:
        if not force:
            raise TypeError(f"A tensor on {DEVICE} cannot become an array. Call .cpu() first.")
        return self.detach().cpu().numpy()

    def __repr__(self) -> str:
        return f"sim({self.host!r})"

    def __format__(self, spec: str) -> str:
        return format(self.item(), spec) if self.dim() == 0 else repr(self)

    def __reduce_ex__(self, protocol: Any) -> Any:
        """A saved tensor comes back on the CPU, as with `torch.load(map_location="cpu")`."""
        return self.host.clone().__reduce_ex__(protocol)


def tree_leaves(tree: Any) -> list[Any]:
    """List the values in nested lists, tuples and dicts. torch's own takes longer than the op."""
    if isinstance(tree, dict):
        tree = list(tree.values())
    if isinstance(tree, (list, tuple)):
        return [leaf for branch in tree for leaf in tree_leaves(branch)]
    return [tree]


def tree_map(change: Callable[[Any], Any], tree: Any) -> Any:
    """Change each value in nested lists, tuples and dicts."""
    if isinstance(tree, dict):
        return {key: tree_map(change, branch) for key, branch in tree.items()}
    if isinstance(tree, (list, tuple)):
        return type(tree)([tree_map(change, branch) for branch in tree])
    return change(tree)


@cache
def _is_composite(op: OpOverload) -> bool:
    return torch._C._dispatch_has_kernel_for_dispatch_key(op.name(), "CompositeImplicitAutograd")


def _on_device(value: Any) -> bool:
    return isinstance(value, SimulatedTensor)


def _unwrap(value: Any) -> Any:
    return value.host if _on_device(value) else value


def _dispatch(op: OpOverload, args: tuple, kwargs: dict) -> Any:
    """Run one operation that has a tensor of the device among its arguments."""
    if _is_composite(op):
        return op.decompose(*args, **kwargs)  # inference mode hands these over whole
    if op is aten.copy_.default:
        return _copy(*args, **kwargs)
    if op is aten._pack_padded_sequence.default:
        return _pack(*args)
    _refuse_mixed_devices(op, args, kwargs)
    _refuse_nondeterminism(op, args)
    if _synchronises(op, args, kwargs):
        _record_synchronisation()

    host_args, host_kwargs = tree_map(_unwrap, (args, kwargs))
    if "device" in kwargs:
        host_kwargs["device"] = CPU
    if op is aten._to_copy.default:
        host_kwargs.pop("layout", None)  # the wrapper of a sparse tensor claims to be strided
    if op is aten.new_empty_strided.default and args[0].is_sparse:
        return SimulatedTensor(torch.empty_strided(args[1], args[2], dtype=args[0].dtype))
    result = op(*host_args, **host_kwargs)
    if kwargs.get("device") == CPU:
        return result
    return tree_map(lambda value: _wrap_result(value, op, args, kwargs), result)


def _copy(target: Tensor, source: Tensor, non_blocking: bool = False) -> Tensor:
    if not _on_device(target) or not (_on_device(source) or non_blocking):
        _record_synchronisation()
    if _on_device(target) and source.is_sparse:  # autograd is storing a sparse gradient
        target.host = _unwrap(source).clone()
    else:
        _unwrap(target).copy_(_unwrap(source))
    return target


def _pack(padded: Tensor, lengths: Tensor, batch_first: bool) -> tuple[Tensor, Tensor]:
    """The lengths that go in and the batch sizes that come out are both on the CPU."""
    if _on_device(lengths):
        raise RuntimeError(f"The lengths of a packed sequence must be on the cpu, not {DEVICE}.")
    data, batch_sizes = aten._pack_padded_sequence(padded.host, lengths, batch_first)
    return SimulatedTensor(data), batch_sizes


def _refuse_mixed_devices(op: OpOverload, args: tuple, kwargs: dict) -> None:
    operands = tree_leaves((args, kwargs))
    if op.overloadpacket in _INDEXING and _on_device(args[0]):
        operands = [args[0], *args[2:]]  # the indices may be on the CPU
    for operand in operands:
        if isinstance(operand, Tensor) and not _on_device(operand) and operand.dim() > 0:
            raise RuntimeError(f"{op} needs its tensors on one device, but found sim and cpu.")
        if isinstance(operand, torch.Generator):
            raise RuntimeError(f"{op} needs a sim generator, but found a cpu one.")
    in_place = op._schema.is_mutable and "out" not in kwargs
    if in_place and isinstance(args[0], Tensor) and not _on_device(args[0]):
        raise RuntimeError(f"{op} would change a cpu tensor in place by a sim one.")


def _refuse_nondeterminism(op: OpOverload, args: tuple) -> None:
    """CUDA raises in the backward pass, where an exception on this device ends the process."""
    if op is aten._embedding_bag.default and torch.are_deterministic_algorithms_enabled():
        named = dict(zip((a.name for a in op._schema.arguments), args, strict=False))
        if named.get("mode") == _BAG_MAXIMUM:
            raise RuntimeError(f"The gradient of {op} with mode=max is not deterministic.")


def _synchronises(op: OpOverload, args: tuple, kwargs: dict) -> bool:
    if op.overloadpacket in _INDEXING:
        # CUDA first copies any indices and values from the CPU, and counts a mask's entries.
        tensors = [value for value in tree_leaves(args[1:]) if isinstance(value, Tensor)]
        masks = [index for index in args[1] if index is not None and index.dtype == torch.bool]
        return bool(masks) or not all(map(_on_device, tensors))
    if op is aten._to_copy.default:
        return kwargs.get("device") == CPU
    if op is aten.repeat_interleave.Tensor:
        return kwargs.get("output_size") is None
    return op.overloadpacket in _SYNCHRONISING


def _wrap_result(value: Any, op: OpOverload, args: tuple, kwargs: dict) -> Any:
    if not isinstance(value, Tensor):
        return value
    if op.is_view:
        with torch.inference_mode(args[0].is_inference()):  # a view is of its base's kind
            return SimulatedTensor(value)
    if op._schema.is_mutable:
        for operand in tree_leaves((args, kwargs)):
            if _on_device(operand) and operand.host is value:
                _follow_resize(operand)
                return operand
    return SimulatedTensor(value)


def _follow_resize(tensor: SimulatedTensor) -> None:
    """Give a wrapper the shape that an in-place operation has given its values."""
    host = tensor.host
    if not host.is_sparse and (tensor.shape, tensor.stride()) != (host.shape, host.stride()):
        torch._C.TensorBase.data.__set__(tensor, SimulatedTensor(host))


def _factory(op: OpOverload) -> Callable[..., Tensor]:
    def create(*args: Any, **kwargs: Any) -> Tensor:
        return SimulatedTensor(op(*args, **{**kwargs, "device": CPU}))

    return create


def _like_cudnn(rnn: Callable[..., tuple]) -> Callable[..., tuple]:
    """Wrap `torch.lstm` or `torch.gru`, so that on the device it is one call with cuDNN's rules."""

    def run(inputs: Tensor, *args: Any) -> tuple:
        if not any(_on_device(value) for value in tree_leaves((inputs, args))):
            return rnn(inputs, *args)
        if inputs.dim() == 2:  # the data of a PackedSequence
            batch_sizes, state, weights, _, _, _, training, _ = args
            if _on_device(batch_sizes):
                raise RuntimeError("The batch sizes of a packed sequence must be on the cpu.")
            positions = len(batch_sizes)
        else:
            state, weights, _, _, _, training, _, batch_first = args
            positions = inputs.shape[1] if batch_first else inputs.shape[0]
        if not all(_on_device(tensor) for tensor in tree_leaves((inputs, state, weights))):
            raise RuntimeError("An RNN needs its input, state and weights on one device.")
        if not all(tensor.is_contiguous() for tensor in tree_leaves(state)):
            raise RuntimeError("cuDNN needs the state of an RNN to be contiguous.")
        if positions > MAX_RNN_POSITIONS:
            raise RuntimeError(f"cuDNN takes {MAX_RNN_POSITIONS} positions, not {positions}.")

        host_args = tree_map(_move_to_host, (inputs, *args))
        results = tuple(_Move.apply(result, training) for result in rnn(*host_args))
        is_autocast = torch.is_autocast_enabled(DEVICE.type)
        return tuple(result.half() for result in results) if is_autocast else results

    return run


def _move_to_host(value: Any) -> Any:
    return _Move.apply(value, True) if _on_device(value) else value


class _Move(torch.autograd.Function):
    """Copy an RNN's input to the host or its output back, with no synchronisation counted."""

    @staticmethod
    def forward(ctx: Any, tensor: Tensor, has_gradient: bool) -> Tensor:
        ctx.has_gradient = has_gradient
        if _on_device(tensor):
            return tensor.host.detach().clone()
        return SimulatedTensor(tensor.detach().clone())

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        if not ctx.has_gradient:
            raise RuntimeError("cuDNN gives the gradient of an RNN only in training mode.")
        return _Move.apply(gradient, True), None


class _Backend(backend_registration._DummyBackendModule):
    """What PyTorch finds as `torch.sim`."""

    def is_available(self) -> bool:
        """Say no, so that only code which names the device uses it, and nothing pins memory."""
        return False

    def get_rng_state(self, device: Any = None) -> Tensor:
        """The device draws from the CPU's generator, and has no state of its own."""
        return torch.zeros(1, dtype=torch.uint8)

    def set_rng_state(self, state: Tensor, device: Any = None) -> None:
        pass

    def get_amp_supported_dtype(self) -> list[torch.dtype]:
        return [torch.float16, torch.bfloat16]


def _register() -> list[torch.library.Library]:
    """Register the device. Its kernels last for as long as the result is kept."""
    backend_registration._setup_privateuseone_for_python_backend("sim", _Backend())
    # Autograd would run the device's part of a backward pass in a thread with no calling line.
    torch.autograd.set_multithreading_enabled(False)
    torch._VF.lstm = torch.lstm = _like_cudnn(torch.lstm)
    torch._VF.gru = torch.gru = _like_cudnn(torch.gru)
    kernels = torch.library.Library("aten", "IMPL")
    for op in _FACTORIES:
        kernels.impl(op, _factory(op), "PrivateUse1")
    kernels.impl(
        "_copy_from", lambda source, target, *how: _copy(target, source, *how), "PrivateUse1"
    )
    fallbacks = torch.library.Library("_", "IMPL")
    fallbacks.fallback(torch.library.fallthrough_kernel, "AutocastPrivateUse1")
    return [kernels, fallbacks]


_kernels = _register()
DEVICE = torch.device("sim", 0)
