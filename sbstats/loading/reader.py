"""Reading a file of results, with old names replaced by today's."""

from __future__ import annotations

import io
import pickle
from functools import cache
from typing import Any

from sbstats.base.saving import FORMAT_VERSION, Saveable, checked_path, format_version
from sbstats.exceptions import InputError
from sbstats.loading import old_names
from sbstats.spreadsheets.reading import FilePath


def load(path: FilePath) -> Any:
    """Read results that ``results.save`` or ``pickle`` wrote, in this release or an earlier one.

    Load only files that you trust. The file is a pickle, and reading a pickle can run any code.

    Parameters
    ----------
    path : path
        The file to read.

    Returns
    -------
    Results or ComparisonResults
        They come without their simulator, so pass ``source=`` to ``from_results``.

    See Also
    --------
    Results.save : Writes the file.
    """
    file = checked_path(path)
    try:
        content = file.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}. Check the path.") from error
    if (version := format_version(content)) > FORMAT_VERSION:
        raise InputError(
            f"{file} has format {version}, and this sbstats reads formats up to {FORMAT_VERSION}. "
            "Install a newer sbstats."
        )
    if not version and not content.startswith((pickle.PROTO, b"ccopy_reg\n")):
        raise InputError(
            f"{file} is not a file of saved results. Give a file that results.save wrote. To use "
            "a log of runs, pass it to fit(log=...)."
        )
    try:
        results = _Unpickler(io.BytesIO(content)).load()
    except Exception as error:  # Damaged bytes can raise an error of any kind.
        raise InputError(
            f"Cannot open {file} ({type(error).__name__}: {error}). The file is damaged, or it "
            "needs a module or a version of pandas or NumPy that is not installed. Open it where "
            "it was saved, or fit again from the log of its runs."
        ) from error
    if not _holds_results(results):
        raise InputError(
            f"{file} holds a {type(results).__name__} and no results. Give a file that "
            "results.save wrote."
        )
    return results


def _holds_results(loaded: Any) -> bool:
    """Whether this is results or, as users often pickle them, a list or dict with results."""
    if isinstance(loaded, dict | list | tuple):
        return any(map(_holds_results, loaded.values() if isinstance(loaded, dict) else loaded))
    return isinstance(loaded, Saveable)


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(*old_names.class_today(module, name))
        return (
            _updating(found) if isinstance(found, type) and old_names.has_changed(found) else found
        )


@cache
def _updating(kind: type) -> type:
    """A stand-in for a class. Its objects become the class's own when they get their attributes."""

    def __setstate__(self: Any, state: Any) -> None:
        # A class with slots has a pair of dicts as its state.
        attributes = {**(state[0] or {}), **state[1]} if isinstance(state, tuple) else state
        object.__setattr__(self, "__class__", old_names.update(kind, attributes))
        if hasattr(self, "__setstate__"):
            self.__setstate__(state)
        elif hasattr(self, "__dict__"):
            vars(self).update(attributes)
        else:
            for name, value in attributes.items():
                setattr(self, name, value)

    return type(kind.__name__, (kind,), {"__slots__": (), "__setstate__": __setstate__})
