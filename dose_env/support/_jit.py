"""The decorators that compile kernels.

No kernel is `parallel=True`, which would kill a forked child. Kernels release the GIL, so a
caller that wants threads can use Python's.
"""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any, Literal, TypeVar, cast

import numba

from dose_env.support import _internals
from dose_env.support._kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Tests turn this on, to check that every call of an `in_place` kernel passes the same types.
CHECK_TYPES = False

if numba.config.DISABLE_JIT:
    raise ImportError("dose-env's kernels run only when compiled: unset NUMBA_DISABLE_JIT")


def kernel(function: Function) -> Function:
    """Compile `function` on first use, with IEEE arithmetic."""
    return _compile(function, allocates=True)


def borrowing(function: Function) -> Function:
    """A kernel that allocates nothing, and so need not count references to the arrays it is lent.

    That counting is atomic, and can cost a small, hot kernel more than its arithmetic.
    """
    return _compile(function)


def inlined(function: Function) -> Function:
    """A small `borrowing` kernel, merged into its caller so that loops over it vectorise."""
    return _compile(function, inline=True)


def summing(function: Function) -> Function:
    """A `borrowing` kernel whose sums may be reordered, without which they do not vectorise."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


def fused(function: Function) -> Function:
    """An inlined kernel that may fuse a multiplication with an addition: for polynomials."""
    return _compile(function, inline=True, fastmath={"contract"})


def in_place(function: Function) -> Function:
    """A `borrowing` kernel for `env.step` to call: it starts in a tenth of the usual time.

    It skips numba's look at the arguments' types, so every call must pass the types that the
    first did. Give it only arrays that we made, held by an `OwnsArrays` object, never a user's.
    """
    dispatcher = _compile(function, nogil=False)
    types: tuple[Any, ...] = ()
    entry_point = None

    @wraps(function)
    def call(*args: Any) -> Any:
        nonlocal types, entry_point
        if entry_point is None:
            types = tuple(map(numba.typeof, args))
            compiled = dispatcher.compile(types) if _internals.trusted() else None
            entry_point = compiled if callable(compiled) and _internals.trusted() else dispatcher
        elif CHECK_TYPES and tuple(map(numba.typeof, args)) != types:
            raise TypeError(f"{function.__name__} was compiled for other types: {types}")
        return entry_point(*args)

    return cast(Function, call)


def machine_code(function: Callable[..., Any], *arguments: Any) -> str:
    """The assembly of `function`, compiled afresh for these arguments."""
    dispatcher = numba.njit(function)
    dispatcher(*arguments)
    return "".join(dispatcher.inspect_asm().values())


def _compile(
    function: Callable[..., Any],
    *,
    allocates: bool = False,
    inline: bool = False,
    fastmath: set[str] | Literal[False] = False,
    nogil: bool = True,
) -> Any:
    njit = partial(numba.njit, function, error_model="numpy", fastmath=fastmath, nogil=nogil)
    if not _internals.trusted():
        return njit()
    dispatcher = njit(**_internals.private_options(counts_references=allocates, inline=inline))
    _internals.attach_cache(dispatcher, KernelCache(dispatcher))
    return dispatcher
