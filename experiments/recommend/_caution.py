"""A warning to the user, which stops nothing."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Caution:
    """`kind` is one word for programs, and `message` is whole sentences for people."""

    kind: str
    message: str


def listing(items: list[str], most: int = 5) -> str:
    """`a, b and c`, cut short if there are many."""
    if len(items) > most:
        items = [*items[:most], f"{len(items) - most:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
