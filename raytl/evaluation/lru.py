"""A worker's memory of what it loaded, within a fixed number of bytes."""

from collections import OrderedDict
from collections.abc import Callable
from threading import Lock
from typing import Any, TypeVar

from raytl.common.state import to_tree

T = TypeVar("T")

LRU_BYTES = 512 << 20
_LARGEST = LRU_BYTES // 8  # a few larger items would push out all others, and then each other
_LOCK = Lock()  # not a member, because a `LRUCache` is pickled for the workers


class LRUCache:
    """What this process loaded last, so that the next fold need not read it again."""

    def __init__(self) -> None:
        self._items: OrderedDict[tuple[str, str], tuple[Any, int]] = OrderedDict()
        self._bytes = 0

    def __call__(self, key: tuple[str, str], load: Callable[[], T]) -> T:
        with _LOCK:
            if key in self._items:
                self._items.move_to_end(key)
                return self._items[key][0]
        value = load()
        if (size := _size(to_tree(value))) > _LARGEST:
            return value
        with _LOCK:
            self._bytes += size - self._items.pop(key, (None, 0))[1]
            self._items[key] = value, size
            while self._bytes > LRU_BYTES and len(self._items) > 1:
                self._bytes -= self._items.popitem(last=False)[1][1]
        return value


def _size(tree: Any) -> int:
    if isinstance(tree, dict | list):
        return 256 + sum(map(_size, tree.values() if isinstance(tree, dict) else tree))
    return int(getattr(tree, "nbytes", 32))
