"""Write the manual's reference page from the schemas, flags and config: python doc/make_reference.py."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import pyarrow as pa

from lsst.meas.fpfs import FpfsShearConfig
from lsst.meas.fpfs.flags import FLAG_DOCS
from lsst.meas.fpfs.schema import (
    cell_schema,
    footprint_schema,
    mask_schema,
    object_schema,
    psf_star_schema,
    star_schema,
)
from lsst.meas.fpfs.schema.felis import felis_yaml

PAGE = Path(__file__).parent / "lsst.meas.fpfs" / "reference" / "reference.rst"
_RESPONSE = re.compile(r"_d(g|psf)[12]$")
_INHERITED = ("connections", "saveLogOutput")


def _section(title: str, header: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> Iterator[str]:
    yield from (title, "=" * len(title), "", ".. list-table::", "   :header-rows: 1", "")
    for first, *rest in (header, *rows):
        yield f"   * - {first}"
        yield from (f"     - {cell}" for cell in rest)
    yield ""


def _meaning(field: pa.Field, schema: pa.Schema) -> str:
    """Return a column's own doc, and name its responses, which get no rows of their own."""
    prefix, separator, stem = field.name.rpartition("_")
    response = f"{prefix}{separator}d{stem}_d"
    doc = field.metadata[b"doc"].decode()
    return f"{doc} Responses: ``{response}{{g1,g2,psf1,psf2}}``." if f"{response}g1" in schema.names else doc


def _columns(title: str, schema: pa.Schema) -> Iterator[str]:
    rows = [
        (f"``{f.name}``", str(f.type), f.metadata[b"unit"].decode(), _meaning(f, schema))
        for f in schema
        if not _RESPONSE.search(f.name)
    ]
    return _section(title, ("Column", "Type", "Unit", "Meaning"), rows)


def _describe(field: object) -> str:
    doc = field.doc.split("\nAllowed values")[0].strip()
    choices = getattr(field, "allowed", {})
    return " ".join([doc, *(f"``{name}``: {meaning}" for name, meaning in choices.items())])


def make_page() -> str:
    """Return the page's text."""
    fields = {name: field for name, field in FpfsShearConfig._fields.items() if name not in _INHERITED}
    lines = [
        ".. Written by doc/make_reference.py; edit the source, not this page.",
        "",
        *("#" * 25, "Columns, flags and config", "#" * 25, ""),
        *_columns("object_fpfs_patch and object_fpfs_all", object_schema(("{band}",), maxima=True)),
        *_columns("cell_fpfs_patch and cell_fpfs_all", cell_schema(("{band}",))),
        *_columns("psf_star_fpfs_patch and psf_star_fpfs_all", psf_star_schema(("{band}",))),
        *_columns("footprint_fpfs_patch and footprint_fpfs_all", footprint_schema()),
        *_columns("mask_fpfs_patch", mask_schema()),
        *_columns("star_mask_fpfs_patch", star_schema()),
        *_section(
            "CellFlag",
            ("Flag", "Value", "Meaning"),
            [(f"``{f.name}``", str(f.value), doc) for f, doc in FLAG_DOCS.items()],
        ),
        *_section(
            "FpfsShearConfig",
            ("Field", "Default", "Meaning"),
            [(f"``{name}``", f"``{field.default!r}``", _describe(field)) for name, field in fields.items()],
        ),
    ]
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(make_page())
    (Path(__file__).parents[1] / "schemas" / "fpfs.yaml").write_text(felis_yaml())
