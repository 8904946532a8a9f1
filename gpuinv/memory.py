"""What is kept of an event between inversions, so that a change costs only what it changes."""

from collections.abc import Callable, Hashable
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar

Value = TypeVar("Value")
between_steps: ContextVar[Callable[[], None]] = ContextVar("between_steps", default=lambda: None)
"""Called where an inversion can be given up and lose nothing that is kept. It may raise."""


@dataclass(eq=False)
class Memory:
    """Filtered records, synthetics and correlations, each by all that it depends on but weights.

    What has not been used for a few inversions is forgotten.
    """

    inversions_kept: int = 8
    _inversion: int = 0
    _entries: dict[Hashable, tuple[int, Any]] = field(default_factory=dict)

    def __contains__(self, key: Hashable) -> bool:
        between_steps.get()()
        return key in self._entries

    def __getitem__(self, key: Hashable) -> Any:
        self[key] = value = self._entries[key][1]
        return value

    def __setitem__(self, key: Hashable, value: Any) -> None:
        self._entries[key] = self._inversion, value

    def recall(self, key: Hashable, make: Callable[[], Value]) -> Value:
        if key not in self:
            self[key] = make()
        return self[key]

    def next_inversion(self) -> None:
        self._inversion += 1
        oldest = self._inversion - self.inversions_kept
        self._entries = {key: entry for key, entry in self._entries.items() if entry[0] >= oldest}
