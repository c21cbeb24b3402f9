"""All that we use of numba's private API, and the way back to plain `njit` if that has changed."""

import inspect
import pickle
import warnings
from typing import Any

import numba

_OPTIONS = "_nrt", "forceinline"
_CACHE_METHODS = "load_overload", "save_overload"
_trusted: bool | None = None


def trusted() -> bool:
    """Whether the private API is as we know it. The first call probes it."""
    global _trusted
    if _trusted is None:
        _trusted = True
        try:
            _probe()
        except Exception as error:
            distrust(error)
    return _trusted


def distrust(error: Exception) -> None:
    """Stop using the private API, and say so once."""
    global _trusted
    if _trusted:
        _trusted = False
        warnings.warn(
            f"dose-env does not know the internals of numba {numba.__version__} ({error!r}), so "
            "it uses plain numba.njit. Results are the same, but steps are slower and every "
            "process compiles again. Upgrade dose-env, or install an older numba",
            RuntimeWarning,
            stacklevel=1,
        )


def _probe() -> None:
    """Look for each name. A change of behaviour shows only in use, and is caught there."""
    from numba.core.compiler import CompileResult
    from numba.core.cpu import CPUTargetOptions
    from numba.core.serialize import dumps

    dispatcher = numba.njit(lambda: None)
    for option in _OPTIONS:
        getattr(CPUTargetOptions, option)
    methods = [getattr(dispatcher._cache, name) for name in _CACHE_METHODS]
    methods += [CompileResult._reduce, CompileResult._rebuild, dumps, dispatcher.compile]
    methods += [dispatcher.targetctx.refresh, dispatcher.targetctx.codegen]
    for method in methods:
        inspect.signature(method)


def private_options(*, counts_references: bool, inline: bool) -> dict[str, bool]:
    """Both are always set: a callee inherits any other from the caller that compiles it first."""
    return dict(zip(_OPTIONS, (counts_references, inline), strict=True))


def attach_cache(dispatcher: Any, cache: object) -> None:
    dispatcher._cache = cache


def processor(context: Any) -> object:
    """The instruction set that machine code is made for."""
    return context.codegen().magic_tuple()


def dump(result: Any) -> bytes | None:
    """A compiled kernel, unless it holds addresses that mean nothing in another process."""
    from numba.core.serialize import dumps

    return None if result.library.has_dynamic_globals else dumps(result._reduce())


def rebuild(context: Any, code: bytes) -> Any:
    from numba.core.compiler import CompileResult

    context.refresh()
    return CompileResult._rebuild(context, *pickle.loads(code))
