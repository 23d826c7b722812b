"""The slim table of a calibrated sample."""

from __future__ import annotations

__all__ = ["RECORD", "calibrated_catalog", "slim_sources", "slim_table"]

import numpy as np
import pyarrow as pa

from ...schema import with_notes
from ...schema.fields import column
from ..calibration import Calibration, Totals
from ..columns import Columns, TableLike
from ..selection import Selection

SLIM_SCHEMA = pa.schema(
    [
        column(
            "objectId", "The source's ID in the shear catalog; not that of the Object table.", kind=pa.int64()
        ),
        column("ra", "ICRS right ascension.", "deg"),
        column("dec", "ICRS declination.", "deg"),
        column("we1", "Weighted ellipticity, positive east-west.", kind=pa.float32()),
        column("we2", "Weighted ellipticity, positive from south-east to north-west.", kind=pa.float32()),
        column(
            "response",
            "Response of we1 and we2 to shear: gamma = sum(we) / sum(response).",
            kind=pa.float32(),
        ),
        column(
            "weight",
            "The weight that we1 and we2 hold; 0 for a source just outside a cut.",
            kind=pa.float32(),
        ),
    ]
)
RECORD = np.dtype([(field.name, pa.array([], field.type).to_numpy().dtype) for field in SLIM_SCHEMA])


def slim_sources(
    calibration: Calibration, piece: Columns, select: Selection | None
) -> tuple[np.ndarray, np.ndarray, Totals]:
    """Calibrate a piece of a catalog.

    Returns
    -------
    sources : `numpy.ndarray`
        A `RECORD` for each source that counts, in the sky frame, with half the trace of its response.
    used : `numpy.ndarray`
        Which of the piece's sources those are.
    totals : `Totals`
        Of the piece.
    """
    sample = calibration.sample(piece, select, "sky")
    used = sample.counts
    columns = (
        piece["objectId"],
        piece["ra"],
        piece["dec"],
        *sample.ellipticity,
        np.trace(sample.response) / 2,
        sample.weight,
    )
    sources = np.empty(used.sum(), RECORD)
    for name, values in zip(SLIM_SCHEMA.names, columns, strict=True):
        sources[name] = values[used]
    return sources, used, sample.totals


def slim_table(sources: np.ndarray, totals: Totals) -> pa.Table:
    """Make the table of some of a sample's `slim_sources`, given the totals of the whole sample."""
    notes = totals.psf_notes()
    if not np.linalg.det(totals.response) > 0 < np.trace(totals.response):
        raise ValueError(
            f"The response of these {totals.count} sources is not positive; select more of them."
        )
    # A scalar response would leave out that sources at pixels respond less along the axes than the diagonals.
    isotropic = np.trace(totals.response) / 2 * np.linalg.inv(totals.response)
    we1, we2 = (isotropic @ [sources["we1"], sources["we2"]]).astype(np.float32)
    columns = {name: np.ascontiguousarray(sources[name]) for name in SLIM_SCHEMA.names} | {
        "we1": we1,
        "we2": we2,
    }
    return with_notes(pa.table(columns, schema=SLIM_SCHEMA), **notes)


def calibrated_catalog(
    catalog: TableLike,
    *,
    select: Selection | None = None,
    psf_stars: TableLike | None = None,
    correct_psf: bool = True,
) -> pa.Table:
    """Reduce a sample to the few columns that give its shear, at 40 bytes a source.

    Over the sample or any region of it, the shear is ``sum(we1) / sum(response)``, and likewise for ``we2``.
    Over all of it, that is ``mean_shear(frame="sky")``. Cut it further only by position.

    Parameters
    ----------
    catalog, psf_stars, correct_psf
        As for `mean_shear`.
    select
        As for `mean_shear`, but it sees a long table a piece at a time.

    Returns
    -------
    sources : `pyarrow.Table`
        ``objectId``; ``ra`` and ``dec`` in degrees; ``we1`` and ``we2``, with x west and y north;
        ``response``; and the ``weight`` that they hold already. A source just outside a cut has no weight,
        but carries the cut's response. The notes give the PSF correction and its uncertainty.
    """
    calibration = Calibration(catalog, psf_stars, correct_psf)
    sources, _, totals = zip(
        *(slim_sources(calibration, piece, select) for piece in calibration.columns.pieces()), strict=True
    )
    return slim_table(np.concatenate(sources), sum(totals, Totals()))
