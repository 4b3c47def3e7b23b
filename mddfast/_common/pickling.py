"""Lets results be pickled although they refer to functions of the user's."""

from __future__ import annotations

import pickle
from typing import Generic, TypeVar

T = TypeVar("T")


class MaybePicklable(Generic[T]):
    """Holds a value, such as a lambda, that may not be picklable.

    Pickling the holder always succeeds. If the value was lost on the way, `get` raises.
    """

    def __init__(self, value: T | None) -> None:
        self._value: T | None = value
        self._pickled: bytes | None = None

    def __getstate__(self) -> dict[str, object]:
        if self._value is None:
            return self.__dict__
        try:
            return {"_value": None, "_pickled": pickle.dumps(self._value)}
        except (pickle.PicklingError, AttributeError, TypeError):
            return {"_value": None, "_pickled": None}

    def __deepcopy__(self, memo: object) -> MaybePicklable[T]:
        return self

    def get(self, purpose: str) -> T:
        if self._value is None and self._pickled is not None:
            try:
                self._value = pickle.loads(self._pickled)
            except (AttributeError, ImportError):
                self._pickled = None
        if self._value is None:
            raise ValueError(
                f"{purpose} needs functions of yours that did not survive pickling. Call it "
                "before pickling, or define them at the top level of an importable module."
            )
        return self._value
