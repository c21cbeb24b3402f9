"""A disk cache of compiled kernels that is safe to rely on.

numba's own `cache=True` fails at import where nothing is writable, and keeps a stale caller when
a callee in another file changes. This one is keyed on all the code that a kernel can reach, and a
file that cannot be read or written only costs a compilation.
"""

import hashlib
import sys
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np

from dose_env.support import _internals
from dose_env.support._files import atomic_write, cache_folder
from dose_env.support._fingerprint import UnknownValueError, fingerprint

_CHECKSUM_BYTES = 32


class KernelCache:
    """One file for each kernel, signature and processor. numba calls these methods."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel

    @property
    def cache_path(self) -> Path:
        return cache_folder() / "kernels"

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            if _internals.trusted() and (code := _read(self._path(signature, context))):
                return _internals.rebuild(context, code)
        except (OSError, UnknownValueError):
            pass
        except Exception as error:
            _internals.distrust(error)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            # After a module is reloaded, a kernel may mix old machine code with new constants.
            if _internals.trusted() and _now(self._kernel) == _at_first_use(self._kernel):
                _write(self._path(signature, result.target_context), _internals.dump(result))
        except (OSError, UnknownValueError):
            pass
        except Exception as error:
            _internals.distrust(error)

    def flush(self) -> None:
        """No entry is ever stale, so there is nothing to drop."""

    def _path(self, signature: Any, context: Any) -> Path:
        versions = sys.version, numba.__version__, np.__version__, numba.config.BOUNDSCHECK
        # A named tuple's type prints without the names of its fields.
        types = [(str(kind), getattr(kind, "fields", None)) for kind in signature]
        key = _at_first_use(self._kernel), types, _internals.processor(context), versions
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:24]
        function = self._kernel.py_func
        return self.cache_path / f"{function.__module__}.{function.__name__}-{digest}"


@cache
def _at_first_use(kernel: Any) -> str:
    return fingerprint(kernel, _at_first_use)


def _now(kernel: Any) -> str:
    of_any: Any = cache(lambda each: fingerprint(each, of_any))
    return of_any(kernel)


def _read(path: Path) -> bytes | None:
    """Damaged machine code would crash the process instead of raising, so it has a checksum."""
    stored = path.read_bytes()
    checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return code if hashlib.sha256(code).digest() == checksum else None


def _write(path: Path, code: bytes | None) -> None:
    if code is not None:
        with atomic_write(path) as file:
            file.write(hashlib.sha256(code).digest() + code)
