"""Skies that hold no lensed galaxy, in nJy on the 750 x 750 pixels of `scenes.TRACT`."""

import numpy as np
from lsst.images.cells import CellCoadd
from scenes import SCALE, TRACT, blur, measure, psf_stamp, white_noise

from lsst.meas.fpfs.photometry import flux_of
from lsst.meas.fpfs.simulation.coadds import make_coadd

MIDDLE = 374.3 + 377.6j


def places(angle=0.0, centre=MIDDLE):
    """Return each pixel's place in arcseconds, as x + iy in a frame rotated by degrees."""
    y, x = np.indices((TRACT.side, TRACT.side), dtype=np.float32)
    return (x + 1j * y - centre) * np.complex64(SCALE * np.exp(-1j * np.radians(angle)))


def trail(peak, angle, width=0.6, length=np.inf):
    z = places(angle)
    return peak * np.exp(-0.5 * (z.imag**2 + np.maximum(abs(z.real) - length / 2, 0) ** 2) / width**2)


def star_light(fwhm=0.8, angle=0.0, spikes=0.0, halo=0.05, arms=2, centre=MIDDLE):
    """Return a Moffat core, a halo and spikes, of unit flux."""
    z = places(angle, centre)
    rotated = [z * np.exp(1j * np.pi * arm / arms) for arm in range(arms)]
    parts = {
        1 - halo - spikes: (1 + abs(z) ** 2 / (0.78 * fwhm**2)) ** -2.5,
        halo + 1e-12: (1 + abs(z) ** 2 / 4) ** -1.25,
        spikes: sum(np.exp(-0.5 * (t.imag / 0.55 / fwhm) ** 2) / (1 + (t.real / 2) ** 2) for t in rotated),
    }
    return sum(share * light / light.sum() for share, light in parts.items())


def star_and_stamp(magnitude, half=17, centre=MIDDLE, **shape):
    """Return a star, and its own light cut to a half-width as the PSF model."""
    stamp = star_light(centre=375 + 375j, **shape)[375 - half : 376 + half, 375 - half : 376 + half]
    return flux_of(magnitude) * star_light(centre=centre, **shape), np.pad(stamp, 17 - half)


def spiral(magnitude, radius, axis_ratio=1.0, angle=0.0, knots=60, seed=0):
    """Return an exponential disc, of half-light radius in arcseconds, with a tenth of its light in knots."""
    z = places(angle)
    disc = np.exp(-1.678 * np.hypot(z.real, z.imag / axis_ratio) / radius)
    light = 0.9 * disc / disc.sum()
    offsets = np.random.default_rng(seed).normal(0, radius / SCALE, (2, knots))
    at = MIDDLE + (offsets[0] + 1j * axis_ratio * offsets[1]) * np.exp(1j * np.radians(angle))
    np.add.at(light, (np.rint(at.imag).astype(int), np.rint(at.real).astype(int)), 0.1 / knots)
    return blur(np.fft.rfft2(flux_of(magnitude) * light), psf_stamp())


def observe(image, sigma=1.3, psf=None, bands="i", saturation=np.inf, seed=0, **planes):
    """Add noise, and make coadds with the given mask planes."""
    coadds = {}
    for band in bands:
        sky, noise = np.float32(sigma) * white_noise([seed, ord(band)], 2, *image.shape)
        pixels = np.minimum(image, saturation) + sky
        coadd = make_coadd(TRACT, 0, band, pixels, sigma**2, noise, psf_stamp() if psf is None else psf)
        for name, where in ({"SATURATED": image > saturation} | planes).items():
            if name not in coadd.mask.schema.names:
                coadd = with_plane(coadd, name)
            coadd.mask.set(name, where)
        coadds[band] = coadd
    return coadds


def with_plane(coadd, name):
    """Return a copy of a coadd whose mask has a further plane."""
    return CellCoadd(
        coadd.image,
        mask=coadd.mask.add_plane(name, name),
        variance=coadd.variance,
        noise_realizations=coadd.noise_realizations,
        sky_projection=coadd.sky_projection,
        band=coadd.band,
        psf=coadd.psf,
        patch=coadd.patch,
    )


def tracks(seed, count, side=TRACT.side):
    """Mark cosmic rays, 2 pixels wide and up to 10 long."""
    rng, hit = np.random.default_rng(seed), np.zeros((side, side), dtype=bool)
    start, direction = rng.uniform(12, side - 14, (2, count)), np.exp(2j * np.pi * rng.random(count))
    at = start[0] + 1j * start[1] + np.linspace(0, 1, 9)[:, None] * rng.uniform(1, 8, count) * direction
    for dy, dx in np.ndindex(2, 2):
        hit[at.imag.astype(int) + dy, at.real.astype(int) + dx] = True
    return hit


def rows_and_kinds(coadds, **settings):
    results = measure(coadds, **settings)
    return len(results.catalog), set(results.masks["kind"].to_pylist())
