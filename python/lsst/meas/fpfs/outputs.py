"""Writing a set of files all or nothing, and never over an input."""

from __future__ import annotations

__all__ = ["Outputs", "check_outputs"]

import contextlib
import os
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO, Self

type _Name = str | os.PathLike[str]


def check_outputs(paths: Iterable[_Name], inputs: Iterable[object] = ()) -> None:
    """Refuse files that must not or cannot be written, so that a command can do so before its work.

    Parameters
    ----------
    paths : iterable of path-like
        The files to be written.
    inputs : iterable
        What is read. Items that are not the names of files, such as tables or `None`, are passed over.

    Raises
    ------
    ValueError
        If an output is an input under any name, is not an ordinary file, or is write-protected.
    """
    read = [item for item in inputs if isinstance(item, str | os.PathLike) and os.path.exists(item)]
    for path in map(Path, paths):
        existing = next(place for place in (path, *path.absolute().parents) if place.exists())
        if existing is path and (same := [item for item in read if path.samefile(item)]):
            raise ValueError(f"The output {path} would overwrite the input {same[0]}; choose another name.")
        if not (path.is_file() if existing is path else existing.is_dir()):
            kind = "an ordinary file" if existing is path else "a folder"
            raise ValueError(f"Cannot write {path}, since {existing} is not {kind}.")
        if not os.access(existing, os.W_OK):
            raise ValueError(f"Cannot write {path}, since {existing} is write-protected.")


class Outputs:
    """A context whose files all take their names at its end, or else none does.

    Parameters
    ----------
    inputs : iterable
        What must not be overwritten, as for `check_outputs`.

    Notes
    -----
    On Linux's local file systems, a file from `open` has no name until all are complete, so even a killed
    process leaves nothing. Any other is ``.partial-NAME`` until then, which the next run takes over.
    """

    def __init__(self, inputs: Iterable[object] = ()) -> None:
        self._inputs = list(inputs)
        self._partials: dict[Path, Path] = {}
        self._streams: dict[Path, BinaryIO] = {}
        self._nameless: dict[Path, int] = {}
        self._cleanup = contextlib.ExitStack()

    def path(self, path: _Name) -> Path:
        """Return the name to write to in place of ``path``, for a library that takes no open file."""
        check_outputs([path], self._inputs)
        target = Path(path).resolve()
        if target in self._partials:
            raise ValueError(f"Two outputs are both named {path}.")
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = self._partials[target] = target.with_name(f".partial-{target.name}")
        partial.unlink(missing_ok=True)
        self._cleanup.callback(partial.unlink, missing_ok=True)
        return partial

    def open(self, path: _Name) -> BinaryIO:
        """Return an empty binary file that will become ``path``. It need not be closed."""
        partial = self.path(path)
        try:
            descriptor = os.open(partial.parent, os.O_TMPFILE | os.O_RDWR, 0o666)
        except (AttributeError, OSError):  # Not Linux, or a file system without nameless files.
            self._streams[partial] = partial.open("wb")
        else:
            self._cleanup.callback(os.close, descriptor)
            self._nameless[partial] = descriptor
            self._streams[partial] = os.fdopen(descriptor, "wb", closefd=False)
        self._cleanup.callback(_discard, self._streams[partial])
        return self._streams[partial]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        with self._cleanup:
            if error is None:
                self._publish()
            elif isinstance(error, OSError) and error.errno and not error.filename and self._partials:
                error.filename = str(list(self._partials)[-1])  # A full disk's own message names no file.

    def _publish(self) -> None:
        for stream in self._streams.values():
            stream.close()
        for descriptor in self._nameless.values():
            os.fsync(descriptor)
        for partial, descriptor in self._nameless.items():
            # Only with a dir_fd does Python ask the system to follow the link; an absolute path ignores it.
            os.link(f"/proc/self/fd/{descriptor}", partial, src_dir_fd=descriptor)
        for target, partial in self._partials.items():
            partial.stat()  # Fail now if one was never written.
            if target.exists():
                shutil.copymode(target, partial)
        for target, partial in self._partials.items():
            partial.replace(target)


def _discard(stream: BinaryIO) -> None:
    with contextlib.suppress(OSError):  # Closing writes what is buffered, which fails again on a full disk.
        stream.close()
