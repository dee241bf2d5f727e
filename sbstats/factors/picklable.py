"""Holding a user's function or object so that results can always be pickled."""

from __future__ import annotations

import pickle
from functools import cached_property
from typing import Any

from sbstats.exceptions import FactorError


class Kept:
    """A user's object. If it cannot be saved or loaded, only a new use of it fails."""

    def __init__(self, value: Any) -> None:
        self.__dict__["value"] = value
        self.name = str(getattr(value, "__name__", type(value).__name__)).strip("<>")

    @cached_property
    def value(self) -> Any:
        """The object itself."""
        try:
            return pickle.loads(self._saved)
        except Exception as error:
            raise FactorError(
                f"These factors were loaded without {self!r}, which could not be saved or is not "
                "available here. Make the Factors again to run more."
            ) from error

    @cached_property
    def _saved(self) -> bytes:
        import cloudpickle

        try:
            return bytes(cloudpickle.dumps(self.value))
        except Exception:  # It may hold anything: a lock, an open file, a licence.
            return b""

    def __getstate__(self) -> dict[str, Any]:
        return {"name": self.name, "_saved": self._saved}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Kept):
            return False
        loaded = "value" in vars(self) and "value" in vars(other)
        if loaded and self.value is other.value:
            return True
        return (self.name, self._saved) == (other.name, other._saved) and (
            bool(self._saved) or not loaded
        )

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        return f"<{self.name}>"
