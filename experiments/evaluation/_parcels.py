"""Sending a function to a worker, together with the user's own code that it runs.

A worker would otherwise import that code from its file, which may since have been edited, may lack
a change made in a notebook, or may be on another machine.
"""

import os
import site
import sys
import sysconfig
import warnings
from collections.abc import Callable
from functools import lru_cache
from types import ModuleType
from typing import Any

import cloudpickle


def pack(function: Callable[..., Any]) -> bytes:
    registered = cloudpickle.list_registry_pickle_by_value()
    own = [module for name, module in users_modules().items() if name not in registered]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(function)
    except Exception as error:  # one of its globals is a lock, an open file or the like
        problem = error
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
    try:
        parcel = cloudpickle.dumps(function)
    except Exception as error:
        raise ValueError(f"a policy or task cannot be sent to a worker: {error}") from error
    warnings.warn(
        f"your own code cannot be sent to the workers as it stands in memory ({problem}), so "
        "they import it from its files. Changes that are not saved there will not reach them",
        stacklevel=2,
    )
    return parcel


def call(parcel: bytes, job: Any) -> Any:
    return _unpack(parcel)(job)


@lru_cache(maxsize=1)
def _unpack(parcel: bytes) -> Callable[[Any], Any]:
    try:
        return cloudpickle.loads(parcel)
    except ImportError as error:
        raise ValueError(f"a worker lacks a module that the study needs: {error}") from None


def users_modules() -> dict[str, ModuleType]:
    """The imported modules that are loose Python files, and no part of an installed package."""
    installed = sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()
    roots = tuple(root + os.sep for root in installed)
    found = {}
    for name, module in sys.modules.copy().items():
        file = vars(module).get("__file__") if type(module) is ModuleType else None
        is_loose = isinstance(file, str) and file.endswith(".py") and not file.startswith(roots)
        if is_loose and module.__name__ == name and name.partition(".")[0] != "dose_env":
            found[name] = module
    return found
