"""A mapping whose values are built when they are first asked for."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TypeVar

Value = TypeVar("Value")


class Lazy(Mapping[str, Value]):
    def __init__(self, names: Iterable[str], build: Callable[[str], Value]) -> None:
        self._names, self._build, self._built = list(names), build, dict[str, Value]()

    def __getitem__(self, name: str) -> Value:
        if name not in self._built:
            self._built[name] = self._build(name)
        return self._built[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)
