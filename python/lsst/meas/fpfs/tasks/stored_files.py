"""The file behind a Butler dataset, for readers that are quicker than the Butler's or need no afw."""

from __future__ import annotations

__all__ = ["local_file"]

import contextlib
import tempfile
import zipfile
from collections.abc import Iterator
from typing import Any

from lsst.daf.butler import DeferredDatasetHandle

_ZIP_MEMBER = "zip-path="


@contextlib.contextmanager
def local_file(handle: DeferredDatasetHandle) -> Iterator[str | None]:
    """Yield the path of a dataset's file or of a copy, or `None` if its datastore has no single file.

    Parameters
    ----------
    handle
        The dataset. Any copy is deleted when the context ends.
    """
    try:
        uri = handle.butler.getURIs(handle.ref).primaryURI
    except NotImplementedError:
        uri = None
    if uri is None or uri.scheme == "mem":
        yield None
    elif not uri.fragment:
        with uri.as_local() as local:
            yield local.ospath
    elif uri.unquoted_fragment.startswith(_ZIP_MEMBER):
        stream: Any
        with (
            uri.open("rb") as stream,
            zipfile.ZipFile(stream) as members,
            tempfile.TemporaryDirectory() as folder,
        ):
            yield members.extract(uri.unquoted_fragment.removeprefix(_ZIP_MEMBER), folder)
    else:
        yield None
