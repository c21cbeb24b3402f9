"""The decorators that compile kernels, with a disk cache that is safe to rely on.

numba's own `cache=True` fails at import where nothing is writable, and keeps a stale caller when
a callee in another file changes. This cache is keyed on every source file that a kernel can
reach, and any failure to read or write it only costs a compilation.

No kernel is `parallel=True`, which would kill a forked child. Kernels release the GIL, so a
caller that wants threads can use Python's.
"""

import hashlib
import pickle
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from dose_env._files import atomic_write, cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

# Tests turn this on to hold the callers of `in_place` kernels to their side of the bargain.
CHECK_TYPES = False

if numba.config.DISABLE_JIT:
    raise ImportError("dose-env's kernels run only when compiled: unset NUMBA_DISABLE_JIT")


def kernel(function: Function) -> Function:
    """Compile `function` on first use, with IEEE arithmetic."""
    return _compile(function, fastmath=False)


def inlined(function: Function) -> Function:
    """A small `borrowing` kernel, merged into its caller so that loops over it vectorise."""
    return _compile(function, fastmath=False, forceinline=True, _nrt=False)


def summing(function: Function) -> Function:
    """A `borrowing` kernel whose sums may be reordered, without which they do not vectorise."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"}, _nrt=False)


def fused(function: Function) -> Function:
    """An inlined kernel that may fuse a multiplication with an addition: for polynomials."""
    return _compile(function, fastmath={"contract"}, forceinline=True, _nrt=False)


def borrowing(function: Function) -> Function:
    """A kernel that allocates nothing, and so need not count references to the arrays it is lent.

    That counting is atomic, and can cost a small, hot kernel more than its arithmetic.
    """
    return _compile(function, fastmath=False, _nrt=False)


def in_place(function: Function) -> Function:
    """A kernel for `env.step` to call: it starts in a tenth of the usual time.

    It allocates nothing, and skips numba's look at the arguments' types. So every call must pass
    the types that the first did: give it the engine's own arrays, never a user's.
    """
    dispatcher = _compile(function, fastmath=False, _nrt=False, nogil=False)
    types = entry_point = None

    @wraps(function)
    def call(*args: Any) -> Any:
        nonlocal types, entry_point
        if entry_point is None:
            types = tuple(map(numba.typeof, args))
            entry_point = dispatcher.compile(types)
        elif CHECK_TYPES and tuple(map(numba.typeof, args)) != types:
            raise TypeError(f"{function.__name__} was compiled for other types: {types}")
        return entry_point(*args)

    return cast(Function, call)


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    # A callee inherits any option that it leaves unset from whichever caller compiles it first.
    defaults = {"error_model": "numpy", "nogil": True, "_nrt": True, "forceinline": False}
    dispatcher = numba.njit(function, **defaults | options)
    dispatcher._cache = _DiskCache(function)
    return dispatcher


class _DiskCache(NullCache):
    """One file for each kernel, signature, processor and state of the source."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        try:
            stored = self._path(signature, context).read_bytes()
            checksum, code = stored[:32], stored[32:]
            # Damaged machine code would crash the process instead of raising.
            if hashlib.sha256(code).digest() == checksum:
                return CompileResult._rebuild(context, *pickle.loads(code))
        except Exception:
            pass
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        # Such code holds addresses that mean nothing in another process.
        if result.library.has_dynamic_globals:
            return
        with suppress(Exception):
            code = dumps(result._reduce())
            with atomic_write(self._path(signature, result.target_context)) as file:
                file.write(hashlib.sha256(code).digest() + code)

    def _path(self, signature: Any, context: Any) -> Path:
        module, name = self._function.__module__, self._function.__qualname__
        versions = sys.version, numba.__version__, np.__version__, numba.config.BOUNDSCHECK
        key = _source_digest(module), str(signature), context.codegen().magic_tuple(), versions
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:24]
        return cache_folder() / "kernels" / f"{module}.{name}-{digest}"


@cache
def _source_digest(module: str) -> str:
    """A digest of `module` and of all that it imports from its own package, however indirectly."""
    imports = re.compile(rf"^from ({module.partition('.')[0]}[\w.]*) import".encode(), re.MULTILINE)
    sources: dict[str, bytes] = {}
    pending = [module]
    while pending:
        name = pending.pop()
        if name not in sources:
            sources[name] = Path(str(sys.modules[name].__file__)).read_bytes()
            pending += [found.decode() for found in imports.findall(sources[name])]
    return hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()
