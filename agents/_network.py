"""A small dense network in NumPy, and the `.npz` files that hold arrays."""

import zipfile
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dose_env.support import Floats, atomic_write

Arrays = dict[str, np.ndarray]

ACTIVATIONS: dict[str, Callable[[Floats], Floats]] = {
    "tanh": np.tanh,
    "relu": lambda x: np.maximum(x, 0),
    "silu": lambda x: 0.5 * x * (1 + np.tanh(0.5 * x)),  # x × logistic(x), without overflow
}


class Network:
    """Layer k is `weight{k}`, of shape (outputs, inputs), and `bias{k}`."""

    def __init__(self, arrays: Arrays, activation: str, sizes: list[int]) -> None:
        shapes: dict[str, tuple[int, ...]] = {}
        for k in range(len(sizes) - 1):
            shapes |= {f"weight{k}": (sizes[k + 1], sizes[k]), f"bias{k}": (sizes[k + 1],)}
        found = {name: array.shape for name, array in arrays.items()}
        if found != shapes:
            raise ValueError(f"the weights should have shapes {shapes}, but have {found}")
        for name, array in arrays.items():
            if array.dtype.kind != "f" or not np.isfinite(array).all():
                raise ValueError(f"{name} must hold finite floats")
        self.arrays, self._activation = arrays, activation
        self._layers = [
            (arrays[f"weight{k}"].T.astype(float), arrays[f"bias{k}"].astype(float))
            for k in range(len(sizes) - 1)
        ]

    def __call__(self, inputs: np.ndarray) -> Floats:
        """Outputs for each row of inputs.

        A matrix product's last bits depend on the batch size. Working in double precision and
        rounding to single keeps that out of the result.
        """
        values = inputs
        for weight, bias in self._layers[:-1]:
            values = ACTIVATIONS[self._activation](values @ weight + bias)
        weight, bias = self._layers[-1]
        return (values @ weight + bias).astype(np.float32).astype(float)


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
