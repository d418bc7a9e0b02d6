"""What was solved lately. It saves time, and never changes a result."""

import threading
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

from cachetools import LRUCache

Value = TypeVar("Value")


class Recent(Generic[Value]):
    """It holds values up to a total `room`. Threads may share it: at worst two of them compute the same value."""

    def __init__(self, room: float, size_of: Callable[[Value], float] = lambda _: 1) -> None:
        self._values = LRUCache[Hashable, Value](room, size_of)
        self._lock = threading.Lock()

    def clear(self) -> None:
        with self._lock:
            self._values.clear()

    def get(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        with self._lock:
            if key in self._values:
                return self._values[key]
        value = compute()
        with self._lock:
            self._values[key] = value
        return value
