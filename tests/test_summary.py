"""The lines that end a run."""

import logging

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scenes import DATA, measure, patch_coadds

from lsst.meas.fpfs import CellFlag
from lsst.meas.fpfs.flags import MAY_BIAS
from lsst.meas.fpfs.summary import summarize


def cells(lost=0, flags=0):
    """Return 40 cells of 0.25 square arcminutes, of which the first are lost."""
    kept = 40 - lost
    return pa.table(
        {
            "flags": [(CellFlag.NOT_MEASURED | CellFlag.BAD_PSF).value] * lost + [flags] + [0] * (kept - 1),
            "area": [0.25] * 40,
            "usable_area": [0.0] * lost + [0.2] * kept,
            "masked_area_star": [0.0] * lost + [0.04] * kept,
            "masked_area_pixels": [0.0] * lost + [0.01] * kept,
            "masked_area_trail": [0.0] * 40,
            "n_sources": [0] * lost + [30] * kept,
        }
    )


def test_the_areas_add_up():
    assert str(summarize(cells(lost=2))).splitlines() == [
        "Measured 7.6 arcmin², in 38 of 40 cells: 1,140 rows.",
        "Lost 2.4 arcmin² (24%): 1.52 to star masks, 0.5 to cells that could not be measured, "
        "0.38 to mask planes and bad pixels.",
        "Lost 2 of the cells (5%): BAD_PSF in 2.",
        "No measured cell has a flag that may bias the shear.",
    ]


def test_losing_over_a_twentieth_of_the_cells_is_a_warning():
    assert summarize(cells(lost=3)).warnings == ["Lost 3 of the cells (7.5%): BAD_PSF in 3."]


@pytest.mark.parametrize("flag", MAY_BIAS)
def test_what_may_bias_the_shear_is_a_warning(flag):
    (warning,) = summarize(cells(flags=flag.value)).warnings
    assert warning.startswith(f"May bias the shear: {flag.name} in 1 of the measured cells (2.5%).")


def test_a_table_of_the_first_schema():
    table = pq.read_table(DATA / "schema_v1_cells.parquet")
    assert f"of {len(table)} cells: {len(pq.read_table(DATA / 'schema_v1.parquet'))} rows" in str(
        summarize(table)
    )


def test_the_task_ends_with_it(caplog):
    coadds = patch_coadds()
    coadds["i"].psf._array[2, 2] = 0
    with caplog.at_level(logging.INFO):
        measure(coadds)
    lines = [(record.levelname, record.getMessage()) for record in caplog.records]
    assert lines[-1] == ("WARNING", "Tract 9813, patch 0: Lost 1 of the cells (11.1%): BAD_PSF in 1.")
    assert any("in 8 of 9 cells" in text for _, text in lines)
