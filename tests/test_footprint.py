"""The footprint: its area is the cells', and its holes are the masks."""

import numpy as np
import pyarrow.parquet as pq
import pytest
from artifacts import places
from lsst.daf.butler.formatters.parquet import arrow_to_astropy
from scenes import columns, measure, patch_coadds
from test_docs import run_examples

from lsst.meas.fpfs.analysis import footprint
from lsst.meas.fpfs.coadd.tract_region import RingsTract
from lsst.meas.fpfs.simulation.coadds import RINGS, Tract

healsparse = pytest.importorskip("healsparse")

_RA, _DEC = RingsTract.from_id(9813, RINGS).centre
TRACTS = {
    "plain": Tract(cells=3),
    "rotated and mirrored at RA 0": Tract(cells=3, centre=(0.0, -30.0), angle=35.0, flipped=True),
    "on the tract's edge": Tract(cells=3, id=9813, centre=(_RA, _DEC + 90 / (RINGS + 1)), angle=20.0),
}
HOLE = (abs(places(25).real - 10) < 20) & (abs(places(25).imag + 8) < 6)


def measured(tract):
    coadds = patch_coadds(tract=tract)
    coadds["i"].mask.set("NO_DATA", HOLE | (np.indices(HOLE.shape)[1] == 203))
    coadds["i"].psf._array[1, 3] = np.nan
    return measure(coadds, skymap_rings={tract.skymap: RINGS})


@pytest.mark.parametrize("name", TRACTS)
def test_the_map_is_the_usable_area(name):
    results = measured(TRACTS[name])
    cells = columns(results.cells)
    assert cells["usable_area"].sum() < 0.8 * 2.25
    assert (cells["primary_area"].sum() < 0.7 * cells["usable_area"].sum()) == ("edge" in name)
    for primary, column in ((True, "primary_area"), (False, "usable_area")):
        area = footprint(results.footprint, primary=primary).get_valid_area(degrees=True) * 3600
        assert area == pytest.approx(cells[column].sum(), rel=0.01)


@pytest.mark.parametrize("name", list(TRACTS)[:2])
@pytest.mark.slow
def test_random_points_avoid_the_masks_as_the_rows_do(name):
    results = measured(TRACTS[name])
    usable = footprint(results.footprint)
    assert (
        usable.get_values_pos(np.asarray(results.catalog["ra"]), np.asarray(results.catalog["dec"])).mean()
        > 0.95
    )
    ra, dec = healsparse.make_uniform_randoms(usable, 5000, rng=np.random.RandomState(0))
    pixels = TRACTS[name].projection.pixel_to_sky_transform.apply_inverse(x=np.radians(ra), y=np.radians(dec))
    y, x = np.rint([pixels.y, pixels.x]).astype(int) + 150
    assert HOLE[y, x].mean() < 0.001 < 0.05 < HOLE[150:600, 150:600].mean()
    assert not ((y < 293) & (x > 457)).any(), "that cell has no PSF"


def test_the_manual():
    names = run_examples("masks.rst", table=measured(TRACTS["plain"]).footprint)
    assert names["usable"].get_values_pos(names["ra"], names["dec"]).all()


def test_any_kind_of_table_will_do(tmp_path):
    results = measured(TRACTS["plain"])
    table, expected = results.footprint, footprint(results.footprint).valid_pixels
    pq.write_table(table, tmp_path / "footprint.parquet")
    for other in (tmp_path / "footprint.parquet", [table[:4], table[4:]], arrow_to_astropy(table)):
        np.testing.assert_array_equal(footprint(other).valid_pixels, expected)
    assert footprint(table[:0]).n_valid == 0
    with pytest.raises(ValueError, match="not a footprint"):
        footprint(results.cells)
    with pytest.raises(ValueError, match="power of 2"):
        footprint(table, nside=100_000)
    with pytest.raises(ValueError, match="no WCS"):
        footprint(columns(table) | {"ra_00": np.full(len(table), np.nan)})
