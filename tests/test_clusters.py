"""The export to CLMM, the fit of a mass, and the aperture-mass map."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from catalogs import ring_rows
from test_docs import run_examples

from lsst.meas.fpfs.analysis import aperture_mass, fit_mass, tangential_shear, to_clmm
from lsst.meas.fpfs.analysis.exports.clusters import nfw_shear

CENTRE = SkyCoord(0.02, -70.0, unit="deg")
PLACE = CENTRE.ra.deg, CENTRE.dec.deg
RINGS = {"min_sep": 0.5, "max_sep": 5.0, "nbins": 4}


def lensed(shear_at, count=400, per_place=8, reach=5.5):
    """Put rings of ellipses around the centre, under a tangential shear that depends on arcminutes."""
    rng = np.random.default_rng(count)
    radius = reach * np.sqrt(rng.uniform(0.006, 1, count))
    places = CENTRE.directional_offset_by(rng.uniform(0, 2 * np.pi, count), np.radians(radius / 60))
    rows = ring_rows(shear_at(radius) * np.exp(2j * places.position_angle(CENTRE).radian), per_place)
    number = np.arange(count * per_place)
    where = {"ra": places.ra.deg.repeat(per_place), "dec": places.dec.deg.repeat(per_place), "x": 50 * number}
    return (
        rows | where | {"objectId": number, "y": 0 * number, "sky_angle": 0 * number, "sky_parity": number**0}
    )


@pytest.fixture(scope="module")
def cosmology():
    pytest.importorskip("pyccl")
    return pytest.importorskip("clmm").Cosmology(H0=70.0, Omega_dm0=0.25, Omega_b0=0.05)


def test_clmm_gets_our_profile(cosmology):
    pytest.importorskip("treecorr")
    rows = lensed(lambda radius: (0.2 + 0.02j) / radius)
    chosen = {"select": lambda rows: rows["fpfs_e1"] < 0.3, **RINGS}
    ours = tangential_shear(rows, *PLACE, **chosen)
    theirs = to_clmm(rows, *PLACE, 0.3, source_redshift=1.0, **chosen).profile
    np.testing.assert_allclose(theirs["gt"], ours["gamma_t"], rtol=1e-4)
    np.testing.assert_allclose(np.abs(theirs["gx"]), np.abs(ours["gamma_x"]), rtol=1e-4)
    with pytest.raises(ValueError, match="No selected source lies"):
        to_clmm(rows, 40.0, 0.0, 0.3, source_redshift=1.0, **RINGS)
    with pytest.raises(ValueError, match="negative or NaN"):
        to_clmm(rows, *PLACE, 0.3, source_redshift=np.nan, **RINGS)


def test_the_mass_of_a_halo_with_sources_at_many_redshifts(cosmology):
    redshifts = np.linspace(0.1, 2.0, 400)
    rows = lensed(lambda radius: nfw_shear(np.radians(radius / 60), redshifts, 1.2e15, 0.3, 4.0, cosmology))
    cluster = to_clmm(rows, *PLACE, 0.3, source_redshift=redshifts.repeat(8), **RINGS)
    assert fit_mass(cluster, cosmology).mass == pytest.approx(1.2e15, rel=1e-3)
    void = to_clmm(lensed(lambda radius: -0.02 / radius), *PLACE, 0.3, source_redshift=1.0, **RINGS)
    with pytest.raises(ValueError, match="no mass fits"):
        fit_mass(void, cosmology)


@pytest.mark.parametrize(("rotation", "mode"), [(1, 0), (1j, 1)])
def test_the_map_peaks_on_the_halo_in_the_right_mode(rotation, mode):
    maps = aperture_mass(lensed(lambda radius: rotation * 0.15 / radius, 1000), radius=3.0)
    signal, other = np.abs(maps[mode]) if mode else maps[mode], maps[1 - mode]
    y, x = np.unravel_index(np.nanargmax(signal), signal.shape)
    assert maps.wcs.pixel_to_world(x, y).separation(CENTRE).arcmin < 0.3
    assert signal[y, x] > 8 > 4 * abs(other[y, x])


def test_the_map_has_unit_variance_without_lensing():
    rows = lensed(lambda radius: 0 * radius, 20_000, per_place=1, reach=20)
    rows["fpfs_e1"], rows["fpfs_e2"] = np.random.default_rng(0).normal(0, 0.2, (2, 20_000))
    e_mode, b_mode, _ = aperture_mass(rows, radius=3.0)
    assert [np.nanstd(e_mode), np.nanstd(b_mode)] == pytest.approx([1, 1], abs=0.1)
    assert np.isnan(e_mode[0, 0])
    with pytest.raises(ValueError, match="over 10 degrees"):
        aperture_mass(rows | {"dec": rows["dec"] + 40 * (rows["x"] < 100)}, radius=3.0)
    with pytest.raises(ValueError, match="no WCS"):
        aperture_mass(rows | {"sky_angle": rows["sky_angle"] * np.nan}, radius=3.0)


def test_the_manual(cosmology):
    rows = lensed(lambda radius: nfw_shear(np.radians(radius / 60), 1.0, 6e14, 0.3, 4.0, cosmology))
    names = run_examples("clusters.rst", catalog=rows, ra=PLACE[0], dec=PLACE[1])
    assert names["mass"] == pytest.approx(6e14, rel=1e-3) and np.nanmax(names["e_mode"]) > 5
