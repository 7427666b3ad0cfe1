"""Results that are worked out once, and whose warnings come with every use."""

import warnings
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

from spforth.text.errors import ModelWarning, warn

Result = TypeVar("Result")


class Memo(Generic[Result]):
    """The first use may be a rehearsal, whose warnings nobody sees."""

    def __init__(self) -> None:
        self._known: dict[Hashable, tuple[Result, list[ModelWarning]]] = {}

    def get(self, key: Hashable, compute: Callable[[], Result]) -> Result:
        if key not in self._known:
            with warnings.catch_warnings(record=True, action="always") as caught:
                result = compute()
            self._known[key] = result, [each.message for each in caught if isinstance(each.message, ModelWarning)]
        result, doubts = self._known[key]
        for doubt in doubts:
            warn(doubt.message, doubt.origin, doubt.hint)
        return result
