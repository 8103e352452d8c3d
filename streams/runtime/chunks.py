"""Limits on one request to a server, and how to split work so that it keeps within them."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeVar

T = TypeVar("T")


class Limit(NamedTuple):
    items: int
    size: int

    def allows(self, items: int, size: int) -> bool:
        return items <= self.items and size <= self.size

    def split(self, items: Iterable[T], size_of: Callable[[T], int]) -> Iterator[list[T]]:
        """At least one chunk, in order. An item that is too large by itself goes alone."""
        chunk, size = list[T](), 0
        for item in items:
            more = size_of(item)
            if chunk and not self.allows(len(chunk) + 1, size + more):
                yield chunk
                chunk, size = [], 0
            chunk.append(item)
            size += more
        yield chunk
