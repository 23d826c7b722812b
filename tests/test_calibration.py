"""Every analysis corrects the PSF's errors once, from the catalog's columns or from stars."""

import numpy as np
import pyarrow.parquet as pq
import pytest
from catalogs import galaxies, stars
from scenes import DATA
from test_report import cells

from lsst.meas.fpfs import analysis
from lsst.meas.fpfs.analysis import add_photo_z, add_psf_errors, mean_shear, to_txpipe
from lsst.meas.fpfs.analysis.report.combined import examine
from lsst.meas.fpfs.simulation.tiling import tile

RESIDUALS = {"residual_size": 0.01, "residual_e1": 0.002}
RING = {"min_sep": 0.5, "max_sep": 4, "nbins": 1}
CENTRE = 10 - 1 / 12, -1 / 60  # Just south of the patch, so that a uniform shear looks tangential.


@pytest.fixture(scope="module")
def tables():
    rng = np.random.default_rng(0)
    found = stars(rng, noise=2, residuals=lambda x, y: RESIDUALS)
    plain = add_photo_z(galaxies(rng, 500, fpfs_e1=0.02, fpfs_m00=1.0), lambda rows: np.full(len(rows), 0.5))
    return plain, add_psf_errors(plain, found), found


def slim(catalog, **options):
    table = analysis.calibrated_catalog(catalog, **options)
    return np.sum(table["we1"]) / np.sum(table["response"])


def txpipe(catalog, **options):
    table = to_txpipe(catalog, **options)
    return table["fpfs_e1"].sum() / table["fpfs_de1_dg1"].sum()


def clmm(catalog, **options):
    pytest.importorskip("clmm")
    return analysis.to_clmm(catalog, *CENTRE, 0.3, source_redshift=1, **RING, **options).profile["gt"][0]


def mass_map(catalog, **options):
    # Only a correction that is not parallel to the shear can change an S/N.
    catalog = catalog.drop_columns("fpfs_e2").append_column("fpfs_e2", [np.full(len(catalog), 0.02)])
    return np.nanmax(analysis.aperture_mass(catalog, radius=5, **options).b_mode)


ANALYSES = {
    "mean_shear": lambda catalog, **options: mean_shear(catalog, **options).shear[0],
    "calibrated_catalog": slim,
    "to_txpipe": txpipe,
    "tomographic_bins": lambda c, **options: analysis.tomographic_bins(c, [0, 1], **options)[
        0
    ].estimate.shear[0],
    "tangential_shear": lambda c, **options: analysis.tangential_shear(c, *CENTRE, **RING, **options)[
        "gamma_t"
    ][0],
    "shear_correlation": lambda c, **options: analysis.shear_correlation(c, **RING, **options)["xi_plus"][0],
    "aperture_mass": mass_map,
    "to_clmm": clmm,
    "report": lambda catalog, **options: examine(catalog, cells(), **options).binned[0].shear[0, 0],
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ANALYSES)
def test_each_analysis_corrects_once(name, tables):
    pytest.importorskip("treecorr")
    (plain, final, found), run = tables, ANALYSES[name]
    raw, corrected = run(plain), run(final)
    assert [run(t, psf_stars=found, correct_psf=False) for t in (plain, final)] == pytest.approx([raw] * 2)
    assert [run(plain, psf_stars=found), run(final, psf_stars=found)] == pytest.approx(
        [corrected] * 2, rel=1e-5
    )
    if name in ("mean_shear", "calibrated_catalog", "to_txpipe", "tomographic_bins", "report"):
        # The response to PSF errors is 0.8, and that to shear 0.4.
        assert corrected == pytest.approx((0.02 - 0.8 * 0.002) / (0.4 - 2 * 0.8 * 0.01), rel=0.02)
    assert abs(corrected / raw - 1) > 0.02


def test_the_uncertainty_of_the_correction_is_in_the_errors(tables):
    pytest.importorskip("treecorr")
    _, final, _ = tables
    # These sources have no noise, so the uncertainty is all the error that there is.
    estimate, header = mean_shear(final), to_txpipe(final).meta
    expected = np.hypot(header["PSF_CERR"], header["PSF_MERR"] * estimate.shear[0])
    assert mean_shear(final, correct_psf=False).error[0] < 1e-9 and estimate.error[0] == pytest.approx(
        expected, rel=0.3
    )
    options = {"npatch": 4, "bin_slop": 1, **RING}
    (xi,), (raw,) = (analysis.shear_correlation(final, correct_psf=c, **options) for c in (True, False))
    assert (
        xi["error"] == pytest.approx(2 * header["PSF_MERR"] * xi["xi_plus"], rel=0.1)
        and raw["error"] < 0.1 * xi["error"]
    )


def test_txpipes_own_cuts_are_corrected_too():
    """On measured sources, whose weights and S/N respond to the PSF as well as their shapes."""
    rng = np.random.default_rng(1)
    measured = tile(pq.read_table(DATA / "schema_v2.parquet"), 600, 1, rng)
    final = add_psf_errors(
        measured, stars(rng, noise=0, residuals=lambda x, y: {"residual_size": 1e-3, "residual_e1": 1e-4})
    )
    exported = to_txpipe(final)
    as_catalog = dict(exported.columns) | {"x": final["x"], "y": final["y"]}

    def bright(rows):
        return np.tanh(rows["fpfs_snr"] / 30)

    ours, raw = (mean_shear(final, select=bright, frame="sky", correct_psf=c).shear for c in (True, False))
    theirs = mean_shear(
        as_catalog | {"sky_angle": 0 * exported["ra"], "sky_parity": 1 + 0 * exported["ra"]},
        select=bright,
        frame="sky",
    ).shear
    assert np.linalg.norm(theirs - ours) < 0.1 * np.linalg.norm(raw - ours)


def test_stars_that_correct_nothing_are_refused_everywhere(tables):
    plain, _, found = tables
    for name in ("mean_shear", "calibrated_catalog", "to_txpipe", "tomographic_bins", "aperture_mass"):
        with pytest.raises(ValueError, match="Too few stars"):
            ANALYSES[name](plain, psf_stars=found[:2])
