"""Decorators that compile a function with numba, with a cache fit for batch jobs.

A compiled function allocates nothing and checks no bounds, so its caller provides every array.

Numba's stock cache ignores a warm folder that it cannot write to, lets
concurrent jobs race on a shared index, and misses a change in a function that
is called from another file. Here each compiled function is one file, written
atomically and named after everything it depends on.
"""

from __future__ import annotations

__all__ = ["cache_folders", "inline", "kernel"]

import functools
import hashlib
import logging
import os
import pickle
import re
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import numba
from numba.core import caching, compiler, serialize

from .lowering import VectorCompiler

_LOG = logging.getLogger(__name__)
_PACKAGE = Path(__file__).parent.parent
_RELATIVE_IMPORT = re.compile(rb"^from (\.+)([\w.]+) import", re.MULTILINE)

_OPTIONS: dict[str, Any] = {
    # Not "nnan" or "ninf": the code must still be able to see bad pixels.
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "error_model": "numpy",
    # Nothing is allocated, and counting references would cost as much as the arithmetic.
    "_nrt": False,
    "pipeline_class": VectorCompiler,
}
_INLINE_OPTIONS: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def cache_folders() -> list[Path]:
    """Return where compiled functions are sought; the first writable one takes new ones."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folders = [_PACKAGE / "__pycache__" / "kernels", Path(user) / "meas_fpfs"]
    return [Path(chosen) / "meas_fpfs", *folders] if chosen else folders


@functools.cache
def _source_digest(path: Path) -> str:
    """Hash a module and what it imports from this package: all that its compiled code depends on."""
    source = path.read_bytes()
    imported = (
        path.parents[len(dots) - 1].joinpath(*name.decode().split(".")).with_suffix(".py")
        for dots, name in _RELATIVE_IMPORT.findall(source)
    )
    digests = "".join(_source_digest(other) for other in imported if other.exists())
    return hashlib.sha256(source + digests.encode()).hexdigest()


@functools.cache
def _warn_unwritable() -> None:
    _LOG.warning(
        "No writable folder for compiled functions, so every job will compile them again. "
        "Set NUMBA_CACHE_DIR and run 'fpfs-shear warm'."
    )


class _Cache(caching.NullCache):
    """Storage for one function's compiled forms; numba calls the two public methods."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def _name(self, signature: Any, codegen: Any) -> str:
        source = _source_digest(Path(self._function.__code__.co_filename))
        processor = codegen.magic_tuple()
        identity = repr(
            (self._function.__module__, signature, processor, source, numba.__version__, sys.version)
        )
        return f"{self._function.__name__}-{hashlib.sha256(identity.encode()).hexdigest()[:24]}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        name = self._name(signature, context.codegen())
        for folder in cache_folders():
            try:
                parts = pickle.loads((folder / name).read_bytes())
            except (OSError, EOFError, pickle.UnpicklingError):
                continue
            return compiler.CompileResult._rebuild(context, *parts)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:
            raise RuntimeError(f"{self._function.__name__} holds an address that no other process can use.")
        for folder in cache_folders():
            partial = folder / f"{uuid.uuid4().hex}.part"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(serialize.dumps(compiled._reduce()))
                partial.replace(folder / self._name(signature, compiled.codegen))
            except OSError:
                continue
            return
        _warn_unwritable()


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile a function that Python calls; it is cached, and releases the GIL.

    Parameters
    ----------
    function
        Written in numba's subset of Python.
    """
    dispatcher: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    dispatcher._cache = _Cache(function)
    return cast(F, dispatcher)


def inline[F: Callable[..., Any]](function: F) -> F:
    """Compile a function into the compiled functions that call it. Python cannot call it.

    Parameters
    ----------
    function
        Written in numba's subset of Python.
    """
    return cast(F, numba.njit(**_OPTIONS, **_INLINE_OPTIONS)(function))
