"""Digests of kernels as they stand in memory.

A source file may have changed since it was imported, so it cannot say what is being compiled.
"""

import dis
import hashlib
from collections.abc import Callable, Iterator
from types import CodeType, ModuleType
from typing import Any

import numpy as np
from numba.extending import is_jitted

_PLAIN = bool, int, float, str, bytes, type(None), type(...), np.generic, np.dtype


class UnknownValueError(TypeError):
    """A kernel reads something whose changes a fingerprint would miss."""


def fingerprint(kernel: Any, of_callee: Callable[[Any], str]) -> str:
    """A digest of a kernel's options, its code, and every constant and kernel that it reads."""
    function = kernel.py_func
    names = sorted(set(_global_names(function.__code__)) & function.__globals__.keys())
    read = [function.__globals__[name] for name in names]
    read += [cell.cell_contents for cell in function.__closure__ or ()]
    # A kernel may reach a module's constants and kernels as its attributes.
    package = function.__module__.partition(".")[0]
    for module in [each for each in read if isinstance(each, ModuleType)]:
        if module.__name__.partition(".")[0] == package:
            read += [vars(module).get(name) for name in _all_names(function.__code__)]

    parts = kernel.targetoptions, function.__code__, function.__defaults__, names, read
    return hashlib.sha256(repr(_describe(parts, of_callee)).encode()).hexdigest()


def _describe(value: Any, of_callee: Callable[[Any], str]) -> object:
    """Plain values whose repr is the same in every process, and differs whenever `value` does."""
    if isinstance(value, _PLAIN):
        return value
    if is_jitted(value):
        return of_callee(value)
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, type):
        return value.__module__, value.__qualname__, getattr(value, "_fields", None)
    if isinstance(value, CodeType):
        names = value.co_names, value.co_varnames, value.co_freevars, value.co_cellvars
        layout = value.co_argcount, value.co_flags, value.co_exceptiontable
        return value.co_code, names, layout, _describe(value.co_consts, of_callee)
    if isinstance(value, dict):
        return _describe(sorted(value.items()), of_callee)
    if isinstance(value, set | frozenset):
        return _describe(sorted(value), of_callee)
    if isinstance(value, tuple | list):
        return _describe(type(value), of_callee), [_describe(item, of_callee) for item in value]
    raise UnknownValueError(f"cannot fingerprint {value!r}")


def _global_names(code: CodeType) -> Iterator[str]:
    for each in _with_inner(code):
        steps = dis.get_instructions(each)
        yield from (step.argval for step in steps if step.opname == "LOAD_GLOBAL")


def _all_names(code: CodeType) -> list[str]:
    return [name for each in _with_inner(code) for name in each.co_names]


def _with_inner(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner(constant)
