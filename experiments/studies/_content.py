"""A digest of what a policy is made of: the code, values and files that it reaches.

Comments, line numbers and the rest of its module are left out. The digest errs towards change,
which only costs time: a policy whose digest is new is run again, and judged by its results.
"""

import dis
import hashlib
import sys
import uuid
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path, PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from dose_env.experiments.evaluation import users_modules
from dose_env.policies import Policy

_PLAIN = bool, int, float, complex, type(None), type(...)

# What Python and pydantic keep in a class or a module, and is no part of what it does.
_BOOKKEEPING = "__", "_abc_"


def content_digest(policy: Policy, reference: str) -> str:
    """`reference` is the policy's path, or its `module:name`."""
    return _Walk(reference.partition(":")[0].partition(".")[0]).digest(policy)


class _Walk:
    """The user's own code is followed. That of a library goes by its name."""

    def __init__(self, package: str) -> None:
        self._own = users_modules() | {
            name: module
            for name, module in sys.modules.copy().items()
            if name.partition(".")[0] == package != "dose_env"
        }
        self._folders = [Path.cwd()]

    def digest(self, root: object) -> str:
        checksum, waiting = hashlib.sha256(), [root]
        seen: dict[int, tuple[int, object]] = {}  # it holds each value, so that no id is reused
        while waiting:
            value = waiting.pop()
            if type(value) in _PLAIN or isinstance(value, bytes):
                data = value if isinstance(value, bytes) else repr(value).encode()
                checksum.update(b"%d %b" % (len(data), data))
            elif id(value) in seen:
                checksum.update(b"as %d" % seen[id(value)][0])
            else:
                # Whether two equal constants are one object is the compiler's choice.
                if not isinstance(value, str | tuple | frozenset):
                    seen[id(value)] = len(seen), value
                parts = self._parts(value)
                checksum.update(f"{type(value).__name__} of {len(parts)}".encode())
                waiting += reversed(parts)
        return checksum.hexdigest()[:32]

    def _parts(self, value: Any) -> list[Any]:
        if isinstance(value, str | PurePath):
            return [ascii(str(value)).encode(), *self._files(str(value))]
        if type(value) in (list, tuple):
            return list(value)
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        if type(value) is dict:
            return list(value.items())
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return [str(value.dtype).encode(), value.shape, value.tobytes()]
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, ModuleType):
            members = _members(vars(value)) if value.__name__ in self._own else []
            return [value.__name__.encode(), *members]
        if isinstance(value, type):
            name = f"{value.__module__}.{value.__qualname__}".encode()
            own = value.__module__ in self._own
            return [name, value.__bases__, *_members(vars(value))] if own else [name]
        if type(value).__module__ not in self._own:
            with suppress(Exception):  # a compiled or cached function, or a static or class method
                return [value.__wrapped__]
        return _state(value)

    def _function(self, function: FunctionType) -> list[Any]:
        parts: list[Any] = [f"{function.__module__}.{function.__qualname__}".encode()]
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # an empty cell
                parts.append(cell.cell_contents)
        space = function.__globals__
        if space.get("__name__") not in self._own:
            return parts
        if (folder := Path(space.get("__file__") or "").parent) not in self._folders:
            self._folders.append(folder)
        parts += [function.__defaults__, function.__kwdefaults__, vars(function)]
        for step in _steps(function.__code__):
            parts += [step.opname.encode(), self._argument(step, space)]
        return parts

    def _argument(self, step: dis.Instruction, space: Mapping[str, Any]) -> Any:
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and not step.argval.startswith("__"):
            return step.argval.encode(), space.get(step.argval)
        if step.opname in ("IMPORT_NAME", "IMPORT_FROM"):  # it may not have been imported yet
            stem = step.argval.replace(".", "/")
            return [stem.encode(), *self._files(f"{stem}.py"), *self._files(f"{stem}/__init__.py")]
        if step.opcode in dis.hasconst:
            return None if isinstance(step.argval, CodeType) else step.argval
        return repr(step.argval).encode()

    def _files(self, name: str) -> Iterator[bytes]:
        """Checksums of the files that a name stands for, such as weights read on first use."""
        for path in (folder / name for folder in self._folders):
            with suppress(OSError, ValueError):  # most text is no file's name
                file = path / "weights.npz" if name and path.is_dir() else path
                if file.is_file() and file.suffix != ".log":
                    with file.open("rb") as opened:
                        yield hashlib.file_digest(opened, "sha256").digest()


def _steps(code: CodeType) -> Iterator[dis.Instruction]:
    for step in dis.get_instructions(code):
        yield step
        if isinstance(step.argval, CodeType):
            yield from _steps(step.argval)


def _members(space: Mapping[str, Any]) -> list[tuple[bytes, Any]]:
    return [
        (name.encode(), member)
        for name, member in space.items()
        if isinstance(member, FunctionType) or not name.startswith(_BOOKKEEPING)
    ]


def _state(value: Any) -> list[Any]:
    """What any other object holds. Its own code may raise anything."""
    if isinstance(value, property):
        return [value.fget]
    with suppress(Exception):  # a tensor's pickle holds an address
        return [value.detach().cpu().double().numpy()]
    with suppress(Exception):
        recipe = value.__reduce_ex__(4)
        parts = [list(part) if isinstance(part, Iterator) else part for part in recipe]
        return [type(value), *parts]
    if type(value).__module__.partition(".")[0] in sys.stdlib_module_names:
        return [type(value)]  # a lock, an open file or the like
    return [uuid.uuid4().bytes]  # we cannot see into it, so it may have changed
