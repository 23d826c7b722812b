"""Putting what a tract's stars say into its final tables."""

from __future__ import annotations

__all__ = ["add_psf_errors", "correct_tables"]

import pyarrow as pa

from ...schema import get_notes, with_notes
from ...schema.psf_errors import PSF_ERROR_COLUMNS
from ..columns import Columns, TableLike
from .correction import error_columns
from .forecast import psf_bias
from .residuals import CannotForecast, PsfResiduals


def add_psf_errors(catalog: pa.Table, psf_stars: TableLike) -> pa.Table:
    """Give each source its PSF's error, which every analysis function then corrects.

    Parameters
    ----------
    catalog
        An object table. Any errors that it has are replaced.
    psf_stars
        All the stars of its tracts.

    Returns
    -------
    catalog : `pyarrow.Table`
        With the ``psf_error`` columns; they are flagged and zero in a tract that has too few stars.
    """
    rows = Columns(catalog)
    columns = error_columns(PsfResiduals.of(psf_stars, rows).of_sources(rows))
    catalog = catalog.drop_columns([name for name in columns if name in catalog.column_names])
    for field in PSF_ERROR_COLUMNS:
        catalog = catalog.append_column(field, pa.array(columns[field.name]).cast(field.type, safe=False))
    return catalog


def correct_tables(catalog: pa.Table, cells: pa.Table, psf_stars: pa.Table) -> tuple[pa.Table, pa.Table]:
    """Add the PSF's errors if the patches' setting ``correct_psf`` asks for that, and note their forecast.

    Parameters
    ----------
    catalog, cells, psf_stars
        The stacked tables of whole tracts, or of a plain image.

    Returns
    -------
    catalog, cells : `pyarrow.Table`
        Each with the note ``psf_correction``, from which the closing summary is made.
    """
    if (wanted := get_notes(catalog).get("correct_psf")) is None:  # An earlier release measured them.
        return catalog, cells
    residuals = PsfResiduals(psf_stars, quiet=True)
    note: dict[str, object] = {"applied": wanted}
    if wanted:
        catalog = add_psf_errors(catalog, residuals)
    if catalog["is_primary"].to_numpy().any():
        try:
            bias = psf_bias(catalog, residuals)
        except CannotForecast:
            note["applied"] = False  # The refusals say why.
        except ValueError as reason:  # Such as tracts that may overlap; the columns do not need their sum.
            residuals.caveats.append(f"The PSF's bias could not be summed. {reason}")
        else:
            note |= {name: getattr(bias, name).tolist() for name in ("m", "m_error", "c", "c_error")}
            note["n_stars"] = bias.n_stars
    note["caveats"] = [*residuals.refusals, *residuals.caveats]
    return with_notes(catalog, psf_correction=note), with_notes(cells, psf_correction=note)
