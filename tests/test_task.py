"""FpfsShearTask.run on sound coadds."""

import subprocess
import sys
import threading

import astropy.units as u
import galsim
import numpy as np
import pytest
from lsst.images import Image
from lsst.images.cells import CellCoadd
from lsst.images.fields import ChebyshevField
from lsst.pex.config import FieldValidationError
from scenes import (
    ROOT,
    TRACT,
    assert_same_tables,
    columns,
    draw,
    make_task,
    measure,
    patch_coadds,
    psf_stamp,
    total_response,
    white_noise,
)
from scipy import ndimage

from lsst.meas.fpfs import CellFlag, FpfsShearConfig, measure_image
from lsst.meas.fpfs.patch import planning
from lsst.meas.fpfs.patch.band import prepare_band
from lsst.meas.fpfs.patch.ids import SkyMapSize
from lsst.meas.fpfs.readers.cell_coadd import lay_out_patch
from lsst.meas.fpfs.schema import object_schema
from lsst.meas.fpfs.simulation.coadds import Tract, make_coadd


@pytest.mark.parametrize("correction", ["renoise", "light"])
def test_each_cell_is_measured_with_its_own_psf_and_depth(correction):
    coadds = patch_coadds("ri")
    coadds["i"].psf._array[2, 3] = psf_stamp(0.9, e1=0.1)
    coadds["r"].variance.array[300:450, 450:600] = 1.1
    # These two look past the cell's edge, where the task alone sees another PSF and variance.
    own_cell = {"artifact_masks": [], "follow_photons": False}
    rows = columns(measure(coadds, noise_correction=correction, noise_covariance=[1.0], **own_cell).catalog)
    cell, box = (rows["cell_y"] == 2) & (rows["cell_x"] == 3), np.s_[250:500, 400:650]
    expected = measure_image(
        [coadd.image.array[box] for coadd in coadds.values()],
        [coadd.psf._array[2, 3] for coadd in coadds.values()],
        noise=[coadd.noise_realizations[0].array[box] for coadd in coadds.values()],
        variance=[1.1, 1.0],
        bands="ri",
        noise_covariance=[1.0],
        noise_correction=correction,
    )
    assert len(expected) > 5
    expected["x"] += 400 - 150
    expected["y"] += 250 - 150
    expected["x_centroid"] += 400 - 150
    expected["y_centroid"] += 250 - 150
    for name in expected.dtype.names:
        np.testing.assert_allclose(rows[name][cell], expected[name], rtol=1e-3, atol=1e-3, err_msg=name)
    assert np.all(rows["psf_e1"][cell] > 0.02) and np.all(np.abs(rows["psf_e1"][~cell]) < 1e-4)


def test_tables():
    coadds = patch_coadds("gi")
    coadds["i"].mask.set("INEXACT_PSF", np.indices((750, 750))[1] < 375)
    results = measure(coadds)
    rows, cells = columns(results.catalog), columns(results.cells)
    for table in (results.catalog, results.cells, results.stars):
        for field in table.schema:
            assert field.metadata[b"doc"]
            u.Unit(field.metadata[b"unit"].decode())
    assert results.catalog.schema.equals(make_task().schema)
    assert np.all(cells["flags"] == 0) and set(cells["bands"]) == {"g,i"}
    np.testing.assert_allclose(cells["g_weight"] + cells["i_weight"], 1)
    np.testing.assert_allclose(cells["usable_area"], 0.25, rtol=1e-5)
    assert (
        np.all(cells["r_flags"] == CellFlag.NO_DATA)
        and rows["r_flux_flag"].all()
        and not rows["g_flux_flag"].any()
    )

    number = 3 * (rows["cell_y"] - 1) + rows["cell_x"] - 1
    assert np.all(np.diff(number) >= 0)
    np.testing.assert_array_equal(
        [rows["x"] // 150 + 1, rows["y"] // 150 + 1], [rows["cell_x"], rows["cell_y"]]
    )
    np.testing.assert_array_equal(cells["n_sources"], np.bincount(number))
    np.testing.assert_allclose(cells["sum_we2"], np.bincount(number, rows["wsel"] * rows["fpfs_e2"]))
    np.testing.assert_allclose(cells["sum_r12"], np.bincount(number, total_response(rows, 1, 2)))
    sky = TRACT.projection.pixel_to_sky(x=rows["x"] * 1.0, y=rows["y"] * 1.0)
    np.testing.assert_allclose([rows["ra"], rows["dec"]], [sky.ra.deg, sky.dec.deg], rtol=1e-12)
    np.testing.assert_allclose(rows["inexact_psf_fraction"][rows["x"] < 215], cells["i_weight"][0], rtol=1e-5)
    assert not rows["inexact_psf_fraction"][rows["x"] > 235].any()
    np.testing.assert_array_equal(rows["objectId"], 981300 * 2**36 + 1 + np.arange(len(number)))


def test_id_packing():
    assert SkyMapSize(18938, 10, 10).object_ids(3, 9813, 42, 2).tolist() == [
        (42 + 981300 + 3 * 2**21) * 2**36 + n for n in (1, 2)
    ]
    with pytest.raises(ValueError, match="patch 100"):
        SkyMapSize(18938, 10, 10).object_ids(0, 1, 100, 1)


@pytest.mark.parametrize(("y", "x"), [(299, 370), (300, 370), (220, 449), (220, 450), (299, 450), (300, 299)])
def test_a_galaxy_on_a_cell_boundary_is_counted_once(y, x):
    psf, (sky, noise) = psf_stamp(), white_noise(3, 2, 750, 750)
    image = draw([galsim.Exponential(half_light_radius=2, flux=3e4).shift(x + 0.1, y - 0.1)], psf, 750)
    rows = measure({"i": make_coadd(TRACT, 0, "i", image + sky, 1.0, noise, psf)}).catalog.to_pylist()
    assert [(row["y"], row["x"], row["wsel"]) for row in rows] == [(y - 150, x - 150, 1.0)]


def test_inputs_are_unchanged_and_threads_do_not_matter(monkeypatch):
    coadds = patch_coadds("ri")
    coadds["i"].image.array[300, 300] = coadds["i"].noise_realizations[0].array[200, 200] = np.nan
    before = coadds["i"].copy()
    two = make_task().run(coadds, num_cores=2)
    for plane in ("image", "variance", "mask"):
        np.testing.assert_array_equal(getattr(coadds["i"], plane).array, getattr(before, plane).array)
    np.testing.assert_array_equal(coadds["i"].noise_realizations[0].array, before.noise_realizations[0].array)
    monkeypatch.setattr(threading.Thread, "start", lambda _: pytest.fail("one core must mean one thread"))
    one = make_task().run(coadds)
    assert_same_tables(one.catalog, two.catalog)
    assert_same_tables(one.cells, two.cells)


def generated_noise(band="i", patch=0, **tract):
    coadd = make_coadd(
        Tract(cells=2, patches=2, **tract), patch, band, np.zeros((600, 600)), 4.0, None, psf_stamp()
    )
    _, (planes,) = lay_out_patch({band: coadd}, FpfsShearConfig())
    return prepare_band(planes, FpfsShearConfig()).noise.plane


def test_generated_noise_is_recorded_repeatable_and_never_shared():
    results = measure(patch_coadds(noise=False))
    assert np.all(columns(results.cells)["flags"] == CellFlag.NOISE_GENERATED)
    assert_same_tables(results.catalog, measure(patch_coadds(noise=False)).catalog)
    planes = [
        generated_noise(**change)
        for change in ({}, {"band": "r"}, {"patch": 1}, {"id": 9814}, {"skymap": "other"})
    ]
    cells = np.reshape(planes, (5, 4, 150, 4, 150)).swapaxes(2, 3).reshape(80, -1)
    np.testing.assert_allclose(np.cov(cells), 4 * np.eye(80), atol=4 * 0.05)


def test_sigma_0_is_right_for_correlated_noise():
    tract, psf = Tract(cells=6), psf_stamp()
    sky, noise = ndimage.gaussian_filter(white_noise(8, 2, 1200, 1200), (0, 0.5, 0.7), mode="wrap")
    cells = columns(measure({"i": make_coadd(tract, 0, "i", sky, sky.var(), noise, psf)}).cells)
    k = 2 * np.pi * np.hypot(*np.meshgrid(*[np.fft.fftfreq(1200)] * 2))
    smooth = np.fft.ifft2(
        np.fft.fft2(sky) * np.where(k < 2.2, np.exp(-0.5 * (2.6 * k) ** 2), 0) / np.fft.fft2(psf, sky.shape)
    ).real
    np.testing.assert_allclose(cells["sigma_0"], 2**0.5 * smooth.std(), rtol=0.02)
    np.testing.assert_allclose(
        cells["sigma_q"], np.hypot(*(np.diff(smooth, axis=n).std() for n in (0, 1))), rtol=0.02
    )
    assert np.all(cells["flags"] == 0)


def test_a_flux_only_band_stays_out_of_the_shapes():
    coadds = patch_coadds("iy")
    coadds["y"].mask.set("NO_DATA", np.indices((750, 750))[1] < 375)
    alone = columns(measure({"i": coadds["i"]}).catalog)
    rows = columns(measure(coadds, flux_only_bands=["y"]).catalog)
    for name in alone:
        np.testing.assert_array_equal(rows[name], alone[name], err_msg=name)
    assert rows["y_flux_flag"][rows["x"] < 228].all() and not rows["y_flux_flag"][rows["x"] > 235].any()
    pulls = ((rows["y_flux"] - rows["i_flux"]) / np.hypot(rows["y_flux_err"], rows["i_flux_err"]))[
        rows["x"] > 240
    ]
    assert 0.7 < np.sqrt(np.mean(pulls**2)) < 1.3


def in_units(coadd, unit, factor):
    def convert(image, power=1):
        return Image(image.array * factor**power, bbox=image.bbox, unit=image.unit and unit**power)

    return CellCoadd(
        convert(coadd.image),
        variance=convert(coadd.variance, 2),
        noise_realizations=[convert(coadd.noise_realizations[0])],
        **{name: getattr(coadd, name) for name in ("mask", "sky_projection", "psf", "patch", "band")},
    )


def test_units_are_converted_or_refused():
    coadd = patch_coadds()["i"]
    converted = measure({"i": in_units(coadd, u.Jy, 1e-9)}).catalog
    np.testing.assert_allclose(converted["i_flux"], measure({"i": coadd}).catalog["i_flux"], rtol=1e-5)
    with pytest.raises(ValueError, match="'adu'"):
        measure({"i": in_units(coadd, u.adu, 1.0)})


def test_the_config_chooses_the_background():
    plain, coadds = measure(patch_coadds()).catalog, patch_coadds()
    coadds["i"].backgrounds.add("object", ChebyshevField(coadds["i"].bbox, np.array([[0.5]]), unit=u.nJy))
    coadds["i"].apply_background("object")
    np.testing.assert_allclose(
        measure(coadds, background="none").catalog["i_flux"], plain["i_flux"], rtol=1e-4
    )
    assert_same_tables(measure(coadds).catalog, measure(coadds, background="object").catalog)
    assert np.sum(measure(coadds).catalog["i_flux"]) < np.sum(plain["i_flux"])
    with pytest.raises(ValueError, match="background = 'pretty'"):
        measure(coadds, background="pretty")


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("sigma_arcsec", -1.0),
        ("c0", float("nan")),
        ("snr_min", 2.0),
        ("omega_d", 0.2),
        ("light_alpha", 0.0),
        ("max_mask_value", None),
        ("bands", []),
        ("bands", ["i", "i"]),
        ("flux_only_bands", ["i"]),
        ("noise_covariance", [1.0, 0.0]),
        ("noise_covariance", [0.0] * 4 + [1.0, 0.3] + [0.0] * 3),
        ("star_radii", {15.0: -1.0}),
        ("image_type", "other"),
    ],
)
def test_a_bad_config_fails_by_field_name(field, value):
    config = FpfsShearConfig()
    with pytest.raises(FieldValidationError, match=f"'{field}'"):
        setattr(config, field, value)
        config.validate()


@pytest.mark.parametrize("path", sorted((ROOT / "config").glob("*.py")), ids=lambda path: path.stem)
def test_shipped_overrides(path):
    config = FpfsShearConfig()
    config.load(str(path))
    assert (
        len(make_task(**config.toDict() | {"connections": config.connections}).run(patch_coadds()).catalog)
        > 50
    )


def test_any_bands_have_columns():
    assert "N921_dflux_dg2" in object_schema(("N921",)).names
    assert set(columns(measure(patch_coadds("ugrizy"), bands=list("ugrizy")).cells)["bands"]) == {
        "u,g,r,i,z,y"
    }


@pytest.mark.slow
def test_a_batch_job_imports_no_galsim_or_matplotlib():
    code = (
        "import sys; from lsst.meas.fpfs import *; FpfsShearTask(); "
        "sys.exit(bool({'galsim', 'matplotlib', 'anacal'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_window_that_is_planned_twice_does_no_harm(monkeypatch):
    """Threads that miss the cache at the same moment get different objects."""
    expected = measure(patch_coadds()).catalog
    monkeypatch.setattr(planning, "plan_window", planning.plan_window.__wrapped__)
    assert_same_tables(measure(patch_coadds()).catalog, expected)
