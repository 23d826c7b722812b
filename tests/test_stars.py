"""Bright-star masks."""

import astropy.units as u
import galsim
import numpy as np
import pyarrow as pa
import pytest
from astropy.table import QTable, Table
from scenes import TRACT, columns, measure, patch_coadds, white_noise

from lsst.meas.fpfs import FpfsShearConfig
from lsst.meas.fpfs.masks.stars import place_catalog
from lsst.meas.fpfs.photometry import flux_of
from lsst.meas.fpfs.readers.cell_coadd import lay_out_patch
from lsst.meas.fpfs.schema import get_notes
from lsst.meas.fpfs.simulation.artifacts import saturate
from lsst.meas.fpfs.simulation.coadds import Tract

MOFFAT = galsim.Moffat(beta=2.5, fwhm=0.8)


def true_radius(magnitude):
    """Return where the star falls to the noise of 1 nJy a pixel, in arcseconds."""
    return MOFFAT.scale_radius * np.sqrt((flux_of(magnitude) * MOFFAT.xValue(0, 0) * 0.2**2) ** 0.4 - 1)


def add_bright_star(image, profile, y, x, flux):
    """Draw a star out to where its wing is about 0.02 nJy."""
    radius, whole = int(3.5 * (2 * flux) ** 0.2), galsim.Image(image, xmin=0, ymin=0, scale=0.2)
    bounds = galsim.BoundsI(int(x) - radius, int(x) + radius, int(y) - radius, int(y) + radius) & whole.bounds
    profile.withFlux(flux).drawImage(whole[bounds], center=(x, y), method="no_pixel", add_to_image=True)


def with_star(magnitude, y=380.3, x=299.6, profile=MOFFAT):
    coadds = patch_coadds()
    # Other sources' light would move the radius from that of the star alone.
    alone = np.hypot(*(np.indices((750, 750)) - np.array([y, x])[:, None, None])) < 100
    coadds["i"].image.array[alone] = white_noise(1, alone.sum())
    add_bright_star(coadds["i"].image.array, profile, y, x, flux_of(magnitude))
    saturate(coadds["i"], y, x, 9e4)
    return coadds


def catalog_at(tract, y, x, magnitude):
    sky = tract.projection.pixel_to_sky(x=np.array(x, dtype=float), y=np.array(y, dtype=float))
    return {"ra": sky.ra.deg, "dec": sky.dec.deg, "mag": np.array(magnitude, dtype=float)}


@pytest.mark.parametrize("magnitude", [11.0, 13.0, 15.2, 16.5, 17.8])
def test_stars_are_found_and_masked_to_one_sigma(magnitude):
    coadds = with_star(magnitude)
    results = measure(coadds)
    (found,) = results.stars.to_pylist()
    assert np.hypot(found["x"] - 149.6, found["y"] - 230.3) < 2
    assert found["radius"] == pytest.approx(true_radius(magnitude), rel=0.12)
    assert (
        np.isnan(found["mag"])
        if coadds["i"].mask.get("SATURATED").any()
        else abs(found["mag"] - magnitude) < 0.1
    )
    rows, cells = columns(results.catalog), columns(results.cells)
    assert np.hypot(rows["x"] - found["x"], rows["y"] - found["y"]).min() > found["radius"] / 0.2 + 4
    assert cells["masked_fraction"].sum() * 30**2 >= 0.99 * np.pi * found["radius"] ** 2
    assert get_notes(results.catalog)["star_source"] == "image"


def test_other_things_are_not_bright_stars():
    assert len(measure(with_star(18.2)).stars) == 0
    assert len(measure(with_star(15.0, profile=galsim.Exponential(half_light_radius=1.5))).stars) == 0
    coadds = patch_coadds()
    coadds["i"].mask.set("SATURATED", np.indices((750, 750))[1] == 20)
    coadds["i"].image.array[:, 20] = 9e4
    assert len(measure(coadds).stars) == 0
    assert len(measure(with_star(14.0), star_source="none").stars) == 0


def test_a_star_under_a_bad_column_is_found():
    coadds = with_star(17.0)
    coadds["i"].image.array[:, 300] = np.nan
    assert len(measure(coadds).stars) == 1


@pytest.mark.parametrize("tract", [TRACT, Tract(cells=3, centre=(0.0, -30.0))], ids=["cosmos", "ra_zero"])
def test_catalog_stars(tract):
    stars = catalog_at(
        tract,
        [100, 300, 225, 225, 50, 50, 60],
        [100, 350, -200, -900, 400, 400, 60],
        [16, 14, 4.5, 7, 18.5, np.nan, 15],
    )
    stars["ra"][-1] = np.nan
    stars = {
        "ra": np.append(stars["ra"], stars["ra"][0] - 180),
        "dec": np.append(stars["dec"], -stars["dec"][0]),
        "mag": np.append(stars["mag"], 5),
    }
    results = measure(patch_coadds(tract=tract), stars, star_source="catalog")
    masked = columns(results.stars)
    np.testing.assert_allclose([masked["y"], masked["x"]], [[100, 225, 300], [100, -200, 350]], atol=1e-4)
    np.testing.assert_allclose(masked["radius"], true_radius(masked["mag"]), rtol=0.2)
    assert masked["from_catalog"].all()
    assert columns(results.cells)["masked_fraction"][3] > 0.05, "the star outside the patch reaches in"
    assert get_notes(results.cells).items() >= {"star_source": "catalog", "unusable_catalog_stars": 2}.items()


def test_a_catalog_with_units_sentinels_and_proper_motions():
    plain = catalog_at(TRACT, [100, 200, 300], [50, 60, 70], [16, -99, 15])
    table = QTable({"ra": (plain["ra"] * u.deg).to("rad"), "dec": plain["dec"] * u.deg, "mag": plain["mag"]})
    config = FpfsShearConfig()
    layout, _ = lay_out_patch(patch_coadds(), config)
    for catalog in (plain, table, pa.table(plain), Table(plain).as_array()):
        listed = place_catalog(catalog, layout, config)
        np.testing.assert_allclose([listed.y, listed.x], [[250, 450], [200, 220]], atol=1e-4)
        assert listed.unusable == 1 and np.isnan(listed.proper_motion).all()
    table["pm_ra"], table["pm_dec"] = [[0.01, 0, np.nan], [-0.02, 0, 0.03]] * u.arcsec / u.yr
    np.testing.assert_allclose(place_catalog(table, layout, config).proper_motion, [[10, -20], [np.nan, 30]])


def test_a_configured_radius():
    stars = catalog_at(TRACT, [50, 200, 400], [50, 200, 400], [10, 15, 17.5])
    radii = measure(patch_coadds(), stars, star_radii={14.0: 16.0, 16.0: 4.0}).stars["radius"]
    np.testing.assert_allclose(radii, [16, 8, 4])


def test_the_image_supplies_only_what_the_catalog_lacks():
    coadds = with_star(16.0)
    add_bright_star(coadds["i"].image.array, MOFFAT, 200, 500, flux_of(16.0))
    results = measure(coadds, catalog_at(TRACT, [230.3], [149.6], [16.0]))
    assert [(round(row["x"]), row["from_catalog"]) for row in results.stars.to_pylist()] == [
        (150, True),
        (350, False),
    ]
    assert get_notes(results.stars)["star_source"] == "catalog+image"
    with pytest.raises(ValueError, match="star_source = 'catalog'"):
        measure(coadds, star_source="catalog")


@pytest.mark.parametrize("settings", [{}, {"star_source": "catalog"}, {"star_radii": {12.0: 3.0}}], ids=str)
def test_a_catalog_entry_never_shrinks_a_radius(settings):
    coadds = with_star(13.0)
    (measured,) = measure(coadds).stars["radius"].to_pylist()
    (listed,) = measure(coadds, catalog_at(TRACT, [230.3], [149.6], [17.5]), **settings).stars.to_pylist()
    assert listed["from_catalog"] and listed["radius"] >= measured - 0.21


def test_a_star_is_centred_by_its_wings():
    coadds = with_star(12.0)
    y, x = np.indices((750, 750))
    coadds["i"].mask.set("SATURATED", (abs(y - 384) < 12) & (abs(x - 290) < 45))
    (found,) = measure(coadds).stars.to_pylist()
    assert np.hypot(found["x"] - 149.6, found["y"] - 230.3) < 2
