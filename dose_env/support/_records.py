"""Records: rows of named numbers, declared once for NumPy, numba and the type checker."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, Self, TypeVar, cast, overload

import numpy as np
from numpy.typing import NDArray

Row = TypeVar("Row", covariant=True)


class Records(Protocol[Row]):
    """A structured array of one kind of record. An index gives a row, and a name a column."""

    @overload
    def __getitem__(self, key: int | np.integer, /) -> Row: ...
    @overload
    def __getitem__(self, key: str, /) -> NDArray[Any]: ...
    @overload
    def __getitem__(self, key: slice | NDArray[Any], /) -> Self: ...
    def __setitem__(self, key: Any, value: Any, /) -> None: ...
    def __iter__(self) -> Iterator[Row]: ...
    def __len__(self) -> int: ...
    def copy(self) -> Self: ...
    def repeat(self, count: int, /) -> Self: ...
    def item(self, index: int = 0, /) -> tuple[Any, ...]: ...
    def tobytes(self) -> bytes: ...


class Record:
    """A subclass annotates its fields: `float`, `int`, `bool`, or `Annotated[..., dtype]`.

    It is never instantiated. Its rows live in structured arrays, where a kernel reads a field as
    `row.name`, and Python as `row["name"]`. One row passes into a kernel quickest as an array of
    length one.
    """

    dtype: ClassVar[np.dtype]
    fields: ClassVar[tuple[str, ...]]

    def __init_subclass__(cls) -> None:
        kinds = cls.__annotations__
        layout = [(name, getattr(kind, "__metadata__", [kind])[0]) for name, kind in kinds.items()]
        cls.dtype, cls.fields = np.dtype(layout, align=True), tuple(kinds)

    @classmethod
    def zeros(cls, count: int) -> Records[Self]:
        return cast(Records[Self], np.zeros(count, cls.dtype))

    @classmethod
    def one(cls, **values: Any) -> Records[Self]:
        """An array of one row, with these values and zero in its other fields."""
        records = cls.zeros(1)
        for name, value in values.items():
            records[name] = value
        return records

    if TYPE_CHECKING:

        def __getitem__(self, name: str) -> Any: ...


def by_attribute(records: Records[Row]) -> Row:
    """The first row, with fields that Python can read and write as attributes too. It is slow."""
    return cast(Row, np.asarray(records).view(np.recarray)[0])
