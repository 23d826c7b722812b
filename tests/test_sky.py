"""Overlaps between patches and tracts, and the directions of the sky."""

import galsim
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from scenes import columns, draw, measure, patch_coadds, psf_stamp, total_response, white_noise

from lsst.meas.fpfs import CellFlag, FpfsConsolidateTask
from lsst.meas.fpfs.analysis import mean_shear, shear_correlation, tangential_shear, to_txpipe
from lsst.meas.fpfs.coadd.tract_region import RingsTract
from lsst.meas.fpfs.schema import get_notes
from lsst.meas.fpfs.simulation.coadds import Tract, make_coadd

PSF = psf_stamp()
FRAMES = [{}, {"angle": 30.0}, {"flipped": True}, {"angle": -110.0, "flipped": True}]


def observe(tract, patch, places, profiles, **settings):
    """Measure profiles in GalSim's sky coordinates (arcseconds west and north), using GalSim's WCS."""
    box = tract.patch(patch).outer_bbox
    wcs = galsim.AstropyWCS(wcs=tract.projection.as_fits_wcs(box))
    pixels, drawn = tract.projection.sky_to_pixel(places), []
    for x, y, profile in zip(pixels.x - box.x.start, pixels.y - box.y.start, profiles, strict=True):
        if 0 < x < tract.side and 0 < y < tract.side:
            drawn.append(wcs.toImage(profile, image_pos=galsim.PositionD(x + 1, y + 1)).shift(x, y))
    sky, noise = white_noise(patch, 2, tract.side, tract.side)
    return measure(
        {"i": make_coadd(tract, patch, "i", draw(drawn, PSF, tract.side) + sky, 1.0, noise, PSF)}, **settings
    )


def grid_about(tract, half_width, step):
    """Return places on pixel centres, where a galaxy has exactly one row."""
    offsets = np.arange(-half_width, half_width + 1, step) + tract.projection.pixel_frame.bbox.x.size // 2
    x, y = np.reshape(np.meshgrid(offsets, offsets), (2, -1)) * 1.0
    return tract.projection.pixel_to_sky(x=x, y=y)


def galaxy(**shear):
    return galsim.Exponential(half_light_radius=0.5, flux=3e4).shear(galsim.Shear(**shear))


def test_rings_tile_the_sky():
    assert (
        RingsTract.from_id(18937, 120).centre[1] == pytest.approx(90)
        and RingsTract.from_id(18938, 120) is None
    )
    assert RingsTract.from_id(9813, 120).centre == pytest.approx((150.2, 2.2), abs=0.06)
    rng = np.random.default_rng(0)
    ra, dec = (
        np.append(rng.uniform(0, 360, 5000), [0, 360, 0]),
        np.append(rng.uniform(-90, 90, 5000), [90, 0, -90]),
    )
    tracts = filter(None, (RingsTract.from_id(tract, 6) for tract in range(100)))
    assert np.all(sum(tract.contains(ra, dec) for tract in tracts) == 1)


@pytest.mark.slow
def test_is_primary_counts_each_galaxy_once():
    east, west = (RingsTract.from_id(tract, 120).centre for tract in (9814, 9813))
    boundary = ((east[0] + west[0]) / 2, east[1])
    tracts = [Tract(cells=2, patches=2, id=n, skymap="lsst_cells_v2", centre=boundary) for n in (9813, 9814)]
    places = grid_about(
        tracts[0], 270, 30
    )  # Some lie on the edges of cells, of patches, and beside that of the tracts.
    tables = []
    for tract in tracts:
        patches = {n: observe(tract, n, places, [galaxy()] * len(places)) for n in range(4)}
        catalogs, cells = (
            {n: getattr(results, name) for n, results in patches.items()} for name in ("catalog", "cells")
        )
        tables.append(FpfsConsolidateTask().run(catalogs, cells, patches=range(5)))
        assert len(tables[-1].catalog) == len(places)
        assert get_notes(tables[-1].catalog)["missing_patches"] == [4]
    primary = to_txpipe([table.catalog for table in tables])
    nearest, distance, _ = SkyCoord(primary["ra"], primary["dec"], unit="deg").match_to_catalog_sky(places)
    assert sorted(nearest) == list(range(len(places))) and distance.arcsec.max() < 0.01
    assert len(set(primary["objectId"])) == len(places)
    assert [np.sum(table.cells["primary_area"]) for table in tables] == pytest.approx([2.0, 2.0], rel=1e-3)


def test_an_unknown_inner_region_is_reported(caplog):
    results = [measure(patch_coadds(tract=Tract(cells=3, id=n, centre=(10.0, -40.0)))) for n in (5, 6)]
    assert np.all(columns(results[0].cells)["flags"] == CellFlag.TRACT_INNER_UNKNOWN)
    assert "inner region of tract 5" in caplog.text
    assert mean_shear(results[0].catalog).count == len(results[0].catalog)
    with pytest.raises(ValueError, match="inner regions are unknown"):
        mean_shear([columns(each.catalog) for each in results])


@pytest.mark.parametrize("frame", FRAMES)
def test_sign_convention_on_the_sky(frame):
    tract, shear = Tract(cells=2, centre=(359.999, -60.0), **frame), np.array([0.03, -0.02])
    places = grid_about(tract, 120, 30)
    catalog = observe(tract, 0, places, [galaxy(g1=shear[0], g2=shear[1])] * len(places)).catalog
    np.testing.assert_allclose(mean_shear(catalog, frame="sky").shear, shear, atol=1e-3)
    exported = to_txpipe(catalog)
    sums = [
        np.sum(exported["wsel"] * exported[f"fpfs_e{n}"]) / total_response(exported, n, n).sum()
        for n in (1, 2)
    ]
    np.testing.assert_allclose(sums, shear, atol=1e-3)
    assert np.allclose(mean_shear(catalog).shear, shear, atol=1e-3) == (not frame)


@pytest.mark.parametrize("frame", [FRAMES[0], FRAMES[3]])
def test_a_halo(frame):
    pytest.importorskip("treecorr")
    tract, einstein_radius = Tract(cells=4, **frame), 1.0
    centre = tract.projection.pixel_to_sky(x=285.0, y=285.0)
    places = grid_about(tract, 270, 30)
    west, north = (
        sign * part.arcsec for sign, part in zip((-1, 1), centre.spherical_offsets_to(places), strict=True)
    )
    radius = np.hypot(west, north)
    profiles = [
        galaxy(g=einstein_radius / (2 * r), beta=(np.arctan2(v, u) + np.pi / 2) * galsim.radians)
        for u, v, r in zip(west, north, radius, strict=True)
    ]
    catalog = observe(tract, 0, places, profiles).catalog
    profile = tangential_shear(catalog, centre.ra.deg, centre.dec.deg, min_sep=0.2, max_sep=0.9, nbins=5)
    np.testing.assert_allclose(profile["gamma_t"], einstein_radius / (120 * profile["theta"]), rtol=0.05)
    np.testing.assert_allclose(profile["gamma_x"], 0, atol=1e-3)


@pytest.mark.parametrize("frame", [FRAMES[0], FRAMES[3]])
def test_a_halo_is_right_to_half_a_percent_out_to_a_shear_of_0_4(frame):
    pytest.importorskip("treecorr")
    tract, shears = Tract(cells=4, **frame), np.array([0.4, 0.3, 0.2, 0.1])
    centre = tract.projection.pixel_to_sky(x=299.3, y=300.1)
    # Galaxies that all lie one way take every angle to the shear, once around each circle.
    angles, radii = np.tile(np.arange(13) * 360 / 13, 4), np.repeat([18, 26, 38, 55], 13)
    places = centre.directional_offset_by(np.radians(angles), np.radians(radii / 3600))
    profiles = [
        10 * galaxy(g1=0.25).shear(g=shear, beta=angle * galsim.degrees)
        for shear, angle in zip(shears.repeat(13), angles, strict=True)
    ]
    catalog = observe(tract, 0, places, profiles, detection="maxima", artifact_masks=[]).catalog
    rings = {"ra": centre.ra.deg, "dec": centre.dec.deg, "min_sep": 0.25, "max_sep": 1.1, "nbins": 4}
    np.testing.assert_allclose(tangential_shear(catalog, **rings)["gamma_t"], shears, rtol=0.005)


def test_a_constant_shear_has_xi_plus_of_its_square():
    pytest.importorskip("treecorr")
    tract = Tract(cells=3, angle=30.0, flipped=True)
    places = grid_about(tract, 210, 30)
    catalog = observe(tract, 0, places, [galaxy(g1=0.03, g2=0.04)] * len(places)).catalog
    xi = shear_correlation(catalog, min_sep=0.3, max_sep=1.0, nbins=2)
    np.testing.assert_allclose(xi["xi_plus"], 0.05**2, rtol=0.03)
