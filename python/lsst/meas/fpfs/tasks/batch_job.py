"""Starting a batch job: ``python -m lsst.meas.fpfs.tasks.batch_job pipetask|butler ARGS``.

Before Python 3.12.9 and 3.13.2, a seek in one member of a zip file starts from wherever another member
was last read (CPython's issue 127847). A job then cannot read its quanta from a graph as large as one
tract's. No setting of BPS avoids that in the final job, so this launcher corrects ``zipfile``, in the
job's own process, and only if it has the fault.
"""

from __future__ import annotations

__all__: list[str] = []

import importlib
import io
import os
import sys
import zipfile
from typing import Any

_COMMANDS = {"pipetask": "lsst.ctrl.mpexec.cli.pipetask", "butler": "lsst.daf.butler.cli.butler"}


def _zip_seeking_works() -> bool:
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("first", "ab")
        archive.writestr("second", "cd")
    with zipfile.ZipFile(buffer) as archive, archive.open("first") as first, archive.open("second") as second:
        first.read(1)
        second.seek(1)
        return second.read(1) == b"d"


def _correct_zip_seeking() -> None:
    shared_file: Any = zipfile._SharedFile  # type: ignore[attr-defined]
    faulty = shared_file.seek

    def seek(self: Any, offset: int, whence: int = os.SEEK_SET) -> Any:
        return faulty(self, self.tell() + offset) if whence == os.SEEK_CUR else faulty(self, offset, whence)

    shared_file.seek = seek


# Worker processes that are spawned import this module under the second name.
if __name__ in ("__main__", "__mp_main__") and not _zip_seeking_works():
    _correct_zip_seeking()
if __name__ == "__main__":
    del sys.argv[0]
    sys.exit(importlib.import_module(_COMMANDS[sys.argv[0]]).main())
