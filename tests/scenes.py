"""Small scenes for the tests, drawn with GalSim and none of the package's own rendering."""

import functools
from pathlib import Path

import galsim
import numpy as np
import pytest

from lsst.meas.fpfs import FpfsShearConfig, FpfsShearTask
from lsst.meas.fpfs.estimator.deconvolution import as_stamps
from lsst.meas.fpfs.estimator.pixels import Band
from lsst.meas.fpfs.estimator.renoising import CELL_BAND
from lsst.meas.fpfs.noise.covariance import WHITE
from lsst.meas.fpfs.patch.cell_meter import CellMeter
from lsst.meas.fpfs.patch.shared_mask import share_masks
from lsst.meas.fpfs.simulation.coadds import Tract, make_coadd

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
SCALE = 0.2
TRACT = Tract(cells=3)


def shared_file(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"{name} is outside data, which is not in ../shared/data here")
    return path


def psf_stamp(fwhm=0.8, e1=0.0, e2=0.0, size=35):
    moffat = galsim.Moffat(beta=2.5, fwhm=fwhm).shear(e1=e1, e2=e2)
    stamp = moffat.drawImage(nx=size, ny=size, scale=SCALE, use_true_center=False, dtype=float).array
    return stamp / stamp.sum()


def random_galaxies(seed, count, low, high, fluxes=(300, 20000)):
    """Return profiles in pixel units, at random positions in a square."""
    rng = np.random.default_rng(seed)
    return [
        galsim.Exponential(half_light_radius=rng.uniform(1, 3), flux=np.exp(rng.uniform(*np.log(fluxes))))
        .shear(g=rng.uniform(0, 0.5), beta=rng.uniform(0, np.pi) * galsim.radians)
        .shift(*rng.uniform(low, high, 2))
        for _ in range(count)
    ]


def spectrum_of(profiles, size):
    """Transform profiles whose coordinates are array indices, on a periodic square of even size."""
    bounds = galsim.BoundsI(0, size // 2, -size // 2, size // 2 - 1)
    image = galsim.Sum(profiles).drawKImage(galsim.ImageCD(bounds, scale=2 * np.pi / size), recenter=False)
    return np.fft.ifftshift(image.array, axes=0)


def blur(spectrum, psf):
    size = len(spectrum)
    centred = np.roll(np.pad(psf, [(0, size - n) for n in psf.shape]), [-(n // 2) for n in psf.shape], (0, 1))
    return np.fft.irfft2(spectrum * np.fft.rfft2(centred), s=(size, size))


def draw(profiles, psf, size):
    return blur(spectrum_of(profiles, size), psf)


def star(y, x, flux):
    return galsim.DeltaFunction(flux=flux).shift(x, y)


def white_noise(seed, *shape):
    return np.random.default_rng(seed).standard_normal(shape, dtype=np.float32)


@functools.cache
def _patch_spectrum():
    return spectrum_of(random_galaxies(1, 400, 0, TRACT.side), TRACT.side)


def patch_coadds(bands="i", tract=TRACT, noise=True):
    """Return fresh coadds of one 3 x 3 patch of galaxies, with unit sky variance."""
    coadds = {}
    for number, band in enumerate(bands):
        psf = psf_stamp(0.8 + 0.04 * number)
        sky, plane = white_noise(ord(band), 2, tract.side, tract.side)
        image = blur(_patch_spectrum(), psf) + sky
        coadds[band] = make_coadd(tract, 0, band, image, 1.0, plane if noise else None, psf)
    return coadds


def make_task(**settings):
    config = FpfsShearConfig()
    config.update(**settings)
    return FpfsShearTask(config=config)


def measure(coadds, stars=None, **settings):
    return make_task(**settings).run(coadds, stars=stars)


def measure_window(
    image,
    noise,
    psf,
    window,
    masked=None,
    covariance=WHITE,
    *,
    variance=1.0,
    first=None,
    seams=0,
    stale=0.0,
    **settings,
):
    """Return the fields and the result of one cell, with no checks of its pixels."""
    masked = np.zeros(image.shape, np.uint8) if masked is None else masked
    bands, cell = [Band(image, noise, masked, covariance, as_stamps(psf[None]))], np.zeros((1, 1), CELL_BAND)
    cell["is_measured"], cell["in_shape"], cell["variance"], cell["tolerance"] = True, True, variance, np.inf
    cell["seams"] = seams
    meter, seen = CellMeter(bands, window, make_task(**settings).config, 2, share_masks(bands)), []
    meter._estimator.fields.combined[:] = meter._estimator.fields.renoisers[0].frames[:] = stale
    corners = np.full((1, 2), first or window.margin)
    ((_, found),) = meter.measure(corners, cell, np.zeros(1), lambda fields, *_: seen.append(fields.combined))
    return seen[0], found


def columns(table):
    return {name: np.asarray(table[name]) for name in table.column_names}


def assert_same_tables(first, second):
    assert first.schema.equals(second.schema)
    for name in first.column_names:
        np.testing.assert_array_equal(np.asarray(first[name]), np.asarray(second[name]), err_msg=name)


def total_response(rows, i, j):
    return rows["wsel"] * rows[f"fpfs_de{i}_dg{j}"] + rows[f"fpfs_e{i}"] * rows[f"dwsel_dg{j}"]
