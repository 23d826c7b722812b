"""Edges between cells across which the PSF jumps: they are measured across, or masked if it jumps too far."""

import dataclasses

import galsim
import numpy as np
import pytest
from scenes import (
    SCALE,
    TRACT,
    blur,
    columns,
    make_task,
    measure,
    psf_stamp,
    spectrum_of,
    star,
    total_response,
    white_noise,
)

from lsst.meas.fpfs import CellFlag
from lsst.meas.fpfs.patch.measure import measure_patch
from lsst.meas.fpfs.readers.cell_coadd import lay_out_patch
from lsst.meas.fpfs.simulation.coadds import make_coadd
from lsst.meas.fpfs.simulation.cosmos import Population
from lsst.meas.fpfs.simulation.imaging import Band, render
from lsst.meas.fpfs.simulation.sky import draw_sky
from lsst.meas.fpfs.simulation.stamps import moffat

SURVEY = {"detection": "maxima", "weighting": "learned", "noise_correction": "light"}
IS_ODD = np.add.outer(np.arange(5), np.arange(5)) % 2 == 1
# Along every edge of the inner cells, the patch's own included, at up to 6 pixels to either side.
ALONG, ACROSS = np.meshgrid(np.arange(180, 600, 30), np.arange(150, 601, 150) - 0.5)
ACROSS = ACROSS + np.linspace(-6, 6, ACROSS.size).reshape(ACROSS.shape[::-1]).T
PLACES = np.concatenate([(ALONG + 1j * ACROSS)[ALONG % 150 > 0], (ACROSS + 1j * ALONG)[ALONG % 150 > 0]])
JUMPS = {
    "size": ({"fwhm": 1.0}, {"fwhm": 1.17}),
    "shape": ({"fwhm": 1.1, "e1": 0.06, "e2": -0.03}, {"fwhm": 1.1, "e1": -0.04, "e2": 0.05}),
}


def chequered(profiles, first, second, cut=False):
    """Return a coadd whose cells have two PSFs in turn."""
    spectrum, psfs = (
        spectrum_of(profiles, TRACT.side),
        [psf_stamp(**each, size=75) for each in (first, second)],
    )
    image = np.where(IS_ODD.repeat(150, 0).repeat(150, 1), *(blur(spectrum, psf) for psf in psfs))
    models = np.where(IS_ODD[..., None, None], *psfs)
    if cut:
        models = models[..., 20:-20, 20:-20] * (np.hypot(*np.ogrid[-17:18, -17:18]) < 12.5)
    sky, plane = white_noise(0, 2, TRACT.side, TRACT.side)
    return {"i": make_coadd(TRACT, 0, "i", image + sky, 1.0, plane, models)}


def galaxies():
    galaxy = galsim.Exponential(half_light_radius=2.2, flux=2e5)
    return [
        galaxy.shear(g=0.2, beta=n * galsim.radians).shift(at.real, at.imag) for n, at in enumerate(PLACES)
    ]


def errors(first, second, cut, **settings):
    """Return the rms change in the weighted ellipticity and in its response, from a sky with no jump."""

    def terms(*psfs):
        coadds = chequered(galaxies(), *psfs, cut)
        rows = columns(
            measure(coadds, kernel_over_fwhm=0, sigma_arcsec=0.75, artifact_masks=[], **settings).catalog
        )
        nearest = np.abs(
            rows["x_centroid"] + 1j * rows["y_centroid"] + (150 + 150j) - PLACES[:, None]
        ).argmin(axis=0)
        # A faint maximum in a bright galaxy's wings is no part of this test.
        rows["wsel"], rows["dwsel_dg1"], rows["dwsel_dg2"] = (rows["fpfs_snr"] > 100) * 1.0, 0, 0
        each = (
            rows["wsel"] * rows["fpfs_e1"],
            rows["wsel"] * rows["fpfs_e2"],
            total_response(rows, 1, 1) + total_response(rows, 2, 2),
        )
        return np.array([np.bincount(nearest, term, len(PLACES)) for term in each])

    found, wanted = terms(first, second), terms(first, first)
    both = (found[2] != 0) & (wanted[2] != 0)
    assert both.sum() > 60
    return np.std((found - wanted)[:, both], axis=1)


@pytest.mark.parametrize(
    ("jump", "correction", "cut"),
    [("size", "light", False), ("shape", "light", False), ("size", "renoise", True), ("shape", "none", True)],
)
def test_a_source_on_a_seam_is_measured_as_if_there_were_none(jump, correction, cut):
    settings = {"detection": "maxima", "noise_correction": correction, "star_source": "none"}
    matched, unmatched = (errors(*JUMPS[jump], cut, match_seams=match, **settings) for match in (True, False))
    assert np.all(matched < unmatched / 3) and np.all(matched[:2] < 0.004)


@pytest.mark.parametrize("component", [1, 2])
@pytest.mark.parametrize("fwhm", [0.8, 1.05, 1.2])
def test_neither_side_of_a_great_jump_is_biased(fwhm, component):
    """A band counts for more where it is sharp, so the two sides must not merely cancel."""
    step, shear, config = 1.5, 0.005, make_task(artifact_masks=[], star_source="none", **SURVEY).config
    offsets = step * np.arange(-5.5, 6)
    places = [(x + dx, 175 + 35 * n) for x in (299.5, 449.5) for n, dx in enumerate(offsets)]
    is_sharp = np.tile(np.arange(5) == 2, (5, 1))
    psfs = [psf_stamp(fwhm * np.exp(jump), size=75) for jump in (-0.15, 0.15)]
    signal, response = np.zeros((2, 2))
    for g in (shear, -shear):
        galaxy = galsim.Exponential(half_light_radius=2.2, flux=900).shear(**{f"g{component}": g})
        spectrum = spectrum_of([galaxy.shift(*place) for place in places], TRACT.side)
        image = np.where(is_sharp.repeat(150, 0).repeat(150, 1), *(blur(spectrum, psf) for psf in psfs))
        coadd = make_coadd(TRACT, 0, "i", image, 1.0, 0 * image, np.where(is_sharp[..., None, None], *psfs))
        layout, (planes,) = lay_out_patch({"i": coadd}, config)
        rows = columns(measure_patch(layout, [dataclasses.replace(planes, noiseless=True)], config).catalog)
        assert len(rows["x"]) == len(places)
        side = rows["cell_x"] % 2
        signal += np.bincount(side, rows["wsel"] * rows[f"fpfs_e{component}"]) / g
        response += np.bincount(side, total_response(rows, component, component))
    share = 4 * step * len(offsets) / 2 / 150  # Of a cell's area, if all four of its edges are such.
    assert np.all(np.abs(signal / response - 1) * share < 0.003)


def test_rotated_noise_is_matched_where_it_lands():
    """An image that is each cell's rotated realization leaves nothing in the response field."""
    plane = np.tile(white_noise(1, 150, 150), (5, 5))
    psfs = np.array([[psf_stamp(1.1, size=75)] * 5] * 5)
    psfs[2, 3] = psf_stamp(0.95, size=75)
    coadds = {"i": make_coadd(TRACT, 0, "i", np.rot90(plane), 1.0, plane, psfs)}
    config, seen = make_task(subtract_sky=False, match_seams=True).config, {}

    def keep(fields, mask, cell):
        seen[fields.corner] = np.abs(fields.combined[:, :174, :174]).max(axis=(1, 2))

    cells = columns(measure_patch(*lay_out_patch(coadds, config), config, observe=keep).cells)
    value, response = seen[300, 300]
    assert cells["i_matched_seams"][4] == 1 and response < 0.01 * value


def test_stars_on_seams_show_no_error_in_the_model():
    stars = [star(at.imag, at.real, 1e5) for at in PLACES]
    found = columns(measure(chequered(stars, *JUMPS["size"]), **SURVEY).psf_stars)
    assert len(found["x"]) >= 20
    assert np.std(found["residual_size"]) < 0.005 and abs(np.mean(found["residual_size"])) < 0.003


def test_no_area_is_lost_and_the_cells_say_what_was_done():
    cells = columns(
        measure(
            chequered(galaxies(), *JUMPS["size"]), star_source="none", artifact_masks=["seam"], **SURVEY
        ).cells
    )
    assert np.all(cells["usable_area"] == cells["area"])
    assert np.all(cells["i_matched_seams"] == 4)
    even = measure(chequered(galaxies(), {"fwhm": 1.0}, {"fwhm": 1.02}), **SURVEY).cells
    assert not np.any(even["i_matched_seams"])


def test_a_neighbour_with_no_psf_is_not_matched():
    coadds = chequered(galaxies(), {"fwhm": 1.0}, {"fwhm": 1.0})
    stamps = np.array([[psf_stamp(1.0, size=75)] * 5] * 5)
    stamps[2, 2] = np.nan
    broken = make_coadd(TRACT, 0, "i", coadds["i"].image.array, 1.0, white_noise(3, 750, 750), stamps)
    cells = columns(measure({"i": broken}, **SURVEY).cells)
    assert np.count_nonzero(cells["flags"] & CellFlag.BAD_PSF.value) == 1
    assert not np.any(cells["i_matched_seams"])


@pytest.mark.parametrize(
    ("jump", "match", "seams"), [(1.03, False, 0), (1.3, False, 4), (1.3, True, 0), (1.45, True, 4)]
)
def test_sources_are_dropped_where_the_psf_jumps_too_far_and_no_pixel_is_lost(jump, match, seams):
    rng, psfs = np.random.default_rng(0), [[moffat(0.9)] * 5 for _ in range(5)]
    psfs[2][1] = moffat(0.9 * jump)
    coadds = render(draw_sky(rng, TRACT.side, Population(None)), [Band("i", psfs, 1.0)], TRACT).observe(rng)
    results = measure(coadds, artifact_masks=["seam"], match_seams=match)
    whole = measure(coadds, artifact_masks=[], match_seams=match).catalog
    masks, half_width = columns(results.masks), 0.75 * 0.9 * (1 + jump) / 2
    middles = [-0.5 + 224.5j, 149.5 + 224.5j, 74.5 + 149.5j, 74.5 + 299.5j][:seams]
    np.testing.assert_allclose(masks["x"] + 1j * masks["y"], middles)
    np.testing.assert_allclose(masks["radius"], half_width, rtol=0.05)
    area = np.sum(results.cells["masked_area_seam"])
    # One seam is half outside the patch.
    assert area * 3600 == pytest.approx(3.5 / 4 * seams * 30 * 2 * half_width, rel=0.1)
    assert area + np.sum(results.cells["usable_area"]) == pytest.approx(2.25, rel=1e-4)

    y, x = np.abs(np.asarray(whole["y"]) - 224.5) - 75, np.abs(np.asarray(whole["x"]) - 74.5) - 75
    on_seam = (np.abs(np.maximum(y, x)) < half_width / SCALE) & (seams > 0)
    assert on_seam.any() == (seams > 0)
    assert results.catalog["wsel"] == whole.filter(~on_seam)["wsel"]
