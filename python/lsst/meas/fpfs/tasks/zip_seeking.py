"""A mend for CPython's issue 127847, which early releases of 3.12 and 3.13 have.

There, a seek in one member of a zip file starts from wherever another member was last read.
A batch job then cannot read its quanta from a graph as large as one tract's.
It imports this package just before it tries to.
"""

from __future__ import annotations

__all__ = ["mend_zip_seeking", "zip_seeking_works"]

import io
import os
import zipfile
from typing import Any


def zip_seeking_works() -> bool:
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("first", "ab")
        archive.writestr("second", "cd")
    with zipfile.ZipFile(buffer) as archive, archive.open("first") as first, archive.open("second") as second:
        first.read(1)
        second.seek(1)
        return second.read(1) == b"d"


def mend_zip_seeking() -> None:
    """Change nothing unless this Python has the fault."""
    if zip_seeking_works():
        return
    shared_file: Any = zipfile._SharedFile  # type: ignore[attr-defined]
    faulty = shared_file.seek

    def seek(self: Any, offset: int, whence: int = os.SEEK_SET) -> Any:
        return faulty(self, self.tell() + offset) if whence == os.SEEK_CUR else faulty(self, offset, whence)

    shared_file.seek = seek
