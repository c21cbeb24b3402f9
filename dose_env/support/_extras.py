"""Optional dependencies."""

from importlib.util import find_spec


def require_extra(extra: str, *modules: str) -> None:
    """Say how to install `extra`, unless its `modules` are there."""
    if not all(map(find_spec, modules)):
        raise ValueError(
            f'this needs the {extra} extra. In a clone of dose-env, run: pip install ".[{extra}]"'
        )
