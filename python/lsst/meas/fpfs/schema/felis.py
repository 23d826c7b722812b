"""The tables in Felis, the language of Rubin's ``sdm_schemas``.

``python -m lsst.meas.fpfs.schema.felis [BAND ...]`` prints them.
"""

from __future__ import annotations

__all__ = ["felis_yaml"]

import sys
from collections.abc import Iterable
from typing import Any

import pyarrow as pa
import yaml

from . import (
    SCHEMA_VERSION,
    cell_schema,
    footprint_schema,
    mask_schema,
    object_schema,
    psf_star_schema,
    star_schema,
)
from .psf_errors import PSF_ERROR_COLUMNS

_TYPES: dict[pa.DataType, dict[str, Any]] = {
    pa.bool_(): {"datatype": "boolean"},
    pa.int8(): {"datatype": "byte"},
    pa.int16(): {"datatype": "short"},
    pa.int32(): {"datatype": "int"},
    pa.int64(): {"datatype": "long"},
    pa.float32(): {"datatype": "float"},
    pa.float64(): {"datatype": "double"},
    pa.string(): {"datatype": "string", "length": 32},
    pa.binary(): {"datatype": "binary", "length": 65535},
}
_UCDS = {"shearObjectId": "meta.id;src;meta.main", "ra": "pos.eq.ra;meta.main", "dec": "pos.eq.dec;meta.main"}


def _table(
    name: str, description: str, fields: Iterable[pa.Field], key: Iterable[str] = ()
) -> dict[str, Any]:
    columns = []
    for field in fields:
        column = {"name": field.name, "@id": f"#{name}.{field.name}", **_TYPES[field.type]}
        column["description"] = field.metadata[b"doc"].decode()
        if (unit := field.metadata[b"unit"].decode()) != "1":
            column["ivoa:unit"] = unit
        if field.name in _UCDS:
            column["ivoa:ucd"] = _UCDS[field.name]
        columns.append(column)
    primary = {"primaryKey": [f"#{name}.{part}" for part in key]} if key else {}
    return {"name": name, "@id": f"#{name}", "description": description, **primary, "columns": columns}


def felis_yaml(bands: tuple[str, ...] = ("g", "r", "i", "z")) -> str:
    """Describe the final tables of ``survey.yaml``.

    Parameters
    ----------
    bands
        Those that have columns: the config's ``bands`` and then its ``flux_only_bands``.

    Returns
    -------
    text : `str`
        A Felis schema, with a table for each dataset type.
    """
    sources = [*object_schema(bands, maxima=True), *PSF_ERROR_COLUMNS]
    cell = ("tract", "patch", "cell_x", "cell_y")
    schema = {
        "name": "fpfs",
        "@id": "#fpfs",
        "description": "Weak-lensing shear from cell coadds, with the renoised FPFS estimator.",
        "version": str(SCHEMA_VERSION),
        "tables": [
            _table(
                "object_fpfs_all", "Sources, with their shapes and responses.", sources, ["shearObjectId"]
            ),
            _table("cell_fpfs_all", "Every inner cell, measured or not.", cell_schema(bands), cell),
            _table("psf_star_fpfs_all", "Stars that test the PSF model.", psf_star_schema(bands)),
            _table("footprint_fpfs_all", "The usable area of each cell.", footprint_schema(), cell),
            _table("mask_fpfs_patch", "Every mask, with its kind.", mask_schema()),
            _table("star_mask_fpfs_patch", "The masked stars.", star_schema()),
        ],
    }
    header = "# Generated from lsst.meas.fpfs.schema; edit that, not this file.\n"
    return header + str(yaml.safe_dump(schema, sort_keys=False, width=1000, allow_unicode=True))


if __name__ == "__main__":
    print(felis_yaml(tuple(sys.argv[1:] or "griz")), end="")
