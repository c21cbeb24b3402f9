"""A small network in NumPy, and the `.npz` files that hold arrays."""

import zipfile
import zlib
from collections.abc import Callable, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from dose_env.support import Floats, atomic_write

Arrays = dict[str, np.ndarray]


def _logistic(x: Floats) -> Floats:
    """By tanh, which cannot overflow."""
    return 0.5 * (1 + np.tanh(0.5 * x))


ACTIVATIONS: dict[str, Callable[[Floats], Floats]] = {
    "tanh": np.tanh,
    "relu": lambda x: np.maximum(x, 0),
    "silu": lambda x: x * _logistic(x),
}


class Network:
    """Layer k is `weight{k}`, of shape (outputs, inputs), and `bias{k}`.

    With a memory, a GRU reads the first layer's values, and the second layer reads both. Its arrays
    are torch's, named `gru_weight_ih`, `gru_weight_hh`, `gru_bias_ih` and `gru_bias_hh`.
    """

    def __init__(self, arrays: Arrays, activation: str, sizes: list[int], memory: int = 0) -> None:
        shapes, found = _shapes(sizes, memory), {name: each.shape for name, each in arrays.items()}
        if found != shapes:
            raise ValueError(f"the weights should have shapes {shapes}, but have {found}")
        for name, array in arrays.items():
            if array.dtype.kind != "f" or not np.isfinite(array).all():
                raise ValueError(f"{name} must hold finite floats")
        self.arrays, self.memory = arrays, memory
        self._activation, self._last = activation, len(sizes) - 2
        self._wide = {name: array.T.astype(float) for name, array in arrays.items()}

    def __call__(self, inputs: np.ndarray, memory: Floats) -> tuple[Floats, Floats]:
        """Outputs for each row of inputs, and the next memory, which may have no columns.

        A matrix product's last bits depend on the batch size. Working in double precision and
        rounding to single keeps that out of the result.
        """
        values = inputs
        for k in range(self._last):
            values = ACTIVATIONS[self._activation](self._affine(values, f"{{}}{k}"))
            if self.memory and k == 0:
                memory = self._remember(values, memory)
                values = np.concatenate([values, memory], axis=-1)
        return self._affine(values, f"{{}}{self._last}").astype(np.float32).astype(float), memory

    def _remember(self, values: Floats, memory: Floats) -> Floats:
        seen, kept = self._affine(values, "gru_{}_ih"), self._affine(memory, "gru_{}_hh")
        gates = 2 * self.memory
        reset, update = np.split(_logistic(seen[..., :gates] + kept[..., :gates]), 2, axis=-1)
        fresh = np.tanh(seen[..., gates:] + reset * kept[..., gates:])
        return fresh + update * (memory - fresh)

    def _affine(self, values: np.ndarray, name: str) -> Floats:
        return values @ self._wide[name.format("weight")] + self._wide[name.format("bias")]


def _shapes(sizes: list[int], memory: int) -> dict[str, tuple[int, ...]]:
    shapes: dict[str, tuple[int, ...]] = {}
    for k, (inputs, outputs) in enumerate(pairwise(sizes)):
        width = inputs + memory if k == 1 else inputs
        shapes |= {f"weight{k}": (outputs, width), f"bias{k}": (outputs,)}
    for side, width in [("ih", sizes[1]), ("hh", memory)] if memory else []:
        shapes |= {f"gru_weight_{side}": (3 * memory, width), f"gru_bias_{side}": (3 * memory,)}
    return shapes


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    with atomic_write(path) as file:
        np.savez(file, **arrays)


def read_arrays(path: Path, max_bytes: int) -> Arrays:
    """The arrays in an `.npz` file. Nothing in it is ever unpickled."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > max_bytes:
                raise ValueError(f"it holds more than {max_bytes:,} bytes")
            arrays = {}
            for name in archive.namelist():
                with archive.open(name) as member:
                    arrays[name.removesuffix(".npy")] = np.lib.format.read_array(member)
            return arrays
    except (ValueError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(f"cannot read {path}: {error}") from None
