"""The decorators that hand a function to numba, and the types of its arguments."""

from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any, TypeVar, cast, get_type_hints

import numba
import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from torch import Tensor

Function = TypeVar("Function", bound=Callable[..., Any])

# Each has its NumPy type for readers and mypy, and numba's for the compiler. All are contiguous.
Int = Annotated[int, numba.int64]
Float = Annotated[float, numba.float64]
Codes = Annotated[NDArray[np.int32], numba.types.Array(numba.int32, 1, "C", readonly=True)]
Ints = Annotated[NDArray[np.int64], numba.int64[::1]]
Ints2 = Annotated[NDArray[np.int64], numba.int64[:, ::1]]
Ints3 = Annotated[NDArray[np.int64], numba.int64[:, :, ::1]]
Floats = Annotated[NDArray[np.float32], numba.float32[::1]]
Floats2 = Annotated[NDArray[np.float32], numba.float32[:, ::1]]
Floats3 = Annotated[NDArray[np.float32], numba.float32[:, :, ::1]]
Floats4 = Annotated[NDArray[np.float32], numba.float32[:, :, :, ::1]]
Doubles = Annotated[NDArray[np.float64], numba.float64[::1]]
Doubles2 = Annotated[NDArray[np.float64], numba.float64[:, ::1]]
Doubles3 = Annotated[NDArray[np.float64], numba.float64[:, :, ::1]]

SIGNATURES: dict[Any, tuple[Any, ...]] = {}  # of the functions that Python calls
_CACHE_LINE = 64  # bytes


def inner(function: Function, fastmath: frozenset[str] = frozenset({"contract"})) -> Function:
    """Mark a function that only compiled code calls.

    `fastmath` names the liberties that the compiler may take. By default it may only fuse a
    product with a sum, so infinities keep their meaning.
    """
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return numba.njit(function, fastmath=set(fastmath), **options)


def in_any_order(function: Function) -> Function:
    """Mark an inner function whose sum the compiler may regroup, which it does in one way."""
    return inner(function, frozenset({"contract", "reassoc"}))


def compiled(function: Function) -> Function:
    """Mark a function that Python calls, with the GIL released. `compiler.py` compiles it."""
    hints = get_type_hints(function, include_extras=True)
    result = hints.pop("return")
    marked = inner(function)
    SIGNATURES[marked] = tuple(hint.__metadata__[0] for hint in hints.values())
    return marked if result is type(None) else _interruptible(marked)


def _interruptible(function: Function) -> Function:
    """Let Ctrl-C out as itself.

    numba runs Python code as it returns an array. A signal that came meanwhile is answered there,
    and the handler's exception may then be only the cause of a SystemError.
    """

    @wraps(function, updated=())
    def call(*arguments: Any) -> Any:
        try:
            return function(*arguments)
        except SystemError as error:
            cause: BaseException = error
            while isinstance(cause, SystemError) and cause.__cause__ is not None:
                cause = cause.__cause__
            raise cause from None

    return cast(Function, call)


def as_array(weights: "Tensor") -> NDArray[np.float32]:
    """Copy weights into an array that starts on a cache line, from which vectors load fastest."""
    space = np.empty(4 * weights.numel() + _CACHE_LINE, np.uint8)
    start = -space.ctypes.data % _CACHE_LINE
    array = space[start : start + 4 * weights.numel()].view(np.float32).reshape(weights.shape)
    array[...] = weights.detach().float().numpy()
    return array
