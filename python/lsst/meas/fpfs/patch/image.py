"""The estimator on plain arrays."""

from __future__ import annotations

__all__ = ["measure_image"]

import functools
import itertools
import logging
import math
import operator
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..estimator.cell import Band, CellEstimator, gather_sources
from ..estimator.config import EstimatorConfig
from ..estimator.noise import WHITE, draw_noise, estimate_covariance
from ..estimator.psf import prepare_psfs
from ..estimator.window import Window, plan_window
from ..masking.pixels import MASKED, MAX_IMAGE_SIZE, OUTSIDE, absurd_pixels, noise_holes

_LOG = logging.getLogger(__name__)
_MAX_TILE_SIZE = 1024


def measure_image(
    image: ArrayLike,
    psf: ArrayLike | Sequence[ArrayLike],
    *,
    noise: ArrayLike | None = None,
    variance: ArrayLike,
    pixel_scale: float = 0.2,
    border: int = 50,
    mask: ArrayLike | None = None,
    bands: Sequence[str] = (),
    seed: int | None = None,
    **settings: Any,
) -> np.ndarray:
    """Detect and measure the sources in an image that has one PSF and one depth in each band.

    Parameters
    ----------
    image
        Background-subtracted pixels, 2-d or stacked by band. Pixels that are
        not finite, are absurd, or are masked in a masked array count as masked.
    psf
        One stamp, or one a band, centred on pixel ``(ny // 2, nx // 2)``.
    noise
        An unrotated realization of the image's noise, from which its
        correlation is measured too. If absent, white noise is generated.
    variance
        Variance of a sky pixel: a number, one a band, or a plane whose median is taken.
    pixel_scale
        Arcseconds a pixel.
    border
        Sources within this many pixels of the edge are left out.
    mask
        Nonzero at pixels to set to zero; 2-d or stacked by band.
    bands
        Names of the bands. If given, each band gets flux columns.
    seed
        Seed of any generated noise. By default it comes from the pixels, so
        that a rerun is identical and two images do not share their noise.
    **settings
        The estimator's fields of `FpfsShearConfig`, such as ``snr_min`` or ``noise_correction``.

    Returns
    -------
    catalog : `numpy.ndarray`
        A structured array with the array indices ``x`` and ``y``, the shear
        columns, and any flux columns in the image's unit.

    Raises
    ------
    ValueError
        If the inputs disagree in shape, or a PSF, variance or setting cannot be used.
    """
    config = _make_config(**settings)
    if np.ndim(image) not in (2, 3) or np.size(image) == 0 or max(np.shape(image)) > MAX_IMAGE_SIZE:
        raise ValueError(
            f"image has shape {np.shape(image)}; "
            f"it must be 2-d or stacked by band, with sides from 1 to {MAX_IMAGE_SIZE}."
        )
    images = _as_float32("image", image).reshape(-1, *np.shape(image)[-2:])
    count, ny, nx = images.shape
    if len(bands) not in (0, count) or len(set(bands)) != len(bands):
        raise ValueError(f"bands = {bands!r} must name each of the image's {count} bands once.")
    if not 0 < pixel_scale < math.inf:
        raise ValueError(f"pixel_scale = {pixel_scale} must be a positive number of arcseconds.")
    border = operator.index(border)
    if not 0 <= 2 * border < min(ny, nx):
        raise ValueError(f"border = {border} must be at least 0, and leave some of the {ny} x {nx} image.")
    stamps = _psf_stamps(psf, count)
    levels, unusable = _sky_variances(variance, images.shape)
    if mask is not None:
        unusable = unusable | (_per_band("mask", np.asarray(mask), images.shape) != 0)
    if noise is not None and np.shape(noise) != np.shape(image):
        raise ValueError(f"noise has shape {np.shape(noise)}, but image has {np.shape(image)}.")
    noises = [None] * count if noise is None else _as_float32("noise", noise).reshape(images.shape)

    # The noise is turned about the centre of a square, so other shapes are covered by squares.
    size = min(ny - 2 * border, nx - 2 * border, _MAX_TILE_SIZE)
    window = plan_window(size, config.sigma_arcsec / float(pixel_scale))
    pad = max(0, window.reach - border)
    prepared = [
        _prepare_band(images[band], noises[band], levels[band], unusable[band], pad, seed, band)
        for band in range(count)
    ]
    estimator = _reusable_estimator(threading.get_ident(), count, window, frozenset(settings.items()))
    tiles = [
        (top, left) for top in range(border, ny - border, size) for left in range(border, nx - border, size)
    ]
    cells = []
    with estimator.reading(prepared):
        for top, left in tiles:
            for band, (stamp, level) in enumerate(zip(stamps, levels, strict=True)):
                if not estimator.set_band(band, stamp, level):
                    raise ValueError(
                        f"The psf of band {band} is too wide for sigma_arcsec = {config.sigma_arcsec}."
                    )
            cell = estimator.measure(min(top, ny - border - size) + pad, min(left, nx - border - size) + pad)
            assert cell is not None
            cells.append(cell)

    sources = gather_sources(cells, bands, window.sigma, config)
    catalog = np.empty(
        len(sources.cell), dtype=[(name, column.dtype) for name, column in sources.columns.items()]
    )
    for name, column in sources.columns.items():
        catalog[name] = column - pad if name in ("x", "y") else column
    # The last square of a row or column was moved back inside the image, over its neighbour.
    first_y, first_x = np.array(tiles)[sources.cell].T
    return catalog[(catalog["y"] >= first_y) & (catalog["x"] >= first_x)]


@functools.lru_cache(maxsize=32)
def _make_config(**settings: Any) -> EstimatorConfig:
    config = EstimatorConfig()
    for name, value in settings.items():
        if name not in config:
            raise TypeError(f"measure_image() has no setting {name!r}; it has {', '.join(config)}.")
        setattr(config, name, value.item() if isinstance(value, np.generic) else value)
    config.validate()
    return config


@functools.lru_cache(maxsize=4)
def _reusable_estimator(
    thread: int, count: int, window: Window, settings: frozenset[tuple[str, Any]]
) -> CellEstimator:
    """Keep an estimator for each thread: fresh buffers cost as much as measuring a cell."""
    return CellEstimator(count, window, _make_config(**dict(settings)))


def _as_float32(name: str, values: ArrayLike) -> np.ndarray:
    if np.iscomplexobj(values):
        raise ValueError(f"{name} is complex; it must be real.")
    with np.errstate(over="ignore"):
        if np.ma.isMaskedArray(values):
            return np.ma.filled(np.ma.asarray(values, dtype=np.float32), np.nan)
        return np.asarray(values, dtype=np.float32)


def _per_band(name: str, planes: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if planes.shape not in (shape, shape[1:]):
        raise ValueError(f"{name} has shape {planes.shape}, but image has {shape[0]} band(s) of {shape[1:]}.")
    return np.broadcast_to(planes, shape)


def _psf_stamps(psf: Any, count: int) -> list[np.ndarray]:
    given = [psf] * count if not np.iterable(psf) or all(np.ndim(row) < 2 for row in psf) else list(psf)
    if len(given) != count or any(np.ndim(stamp) != 2 for stamp in given):
        raise ValueError(f"psf must be one 2-d stamp, or one for each of the image's {count} band(s).")
    checked = [prepare_psfs(np.asarray(stamp)) for stamp in given]
    for band, stamp in enumerate(checked):
        if stamp.invalid:
            raise ValueError(f"The psf of band {band} is not finite, or has no positive flux.")
        if stamp.off_centre:
            raise ValueError(f"The psf of band {band} has its centroid over a pixel from (ny // 2, nx // 2).")
    return [stamp.stamps for stamp in checked]


def _sky_variances(variance: ArrayLike, shape: tuple[int, ...]) -> tuple[list[float], np.ndarray]:
    """Return each band's sky variance, and where a variance plane marks pixels as unusable."""
    values = np.asarray(variance, dtype=float)
    if values.ndim < 2 and values.size not in (1, shape[0]):
        raise ValueError(f"variance has {values.size} values, but image has {shape[0]} band(s).")
    planes = (
        np.broadcast_to(values.reshape(-1, 1, 1), (shape[0], 1, 1))
        if values.ndim < 2
        else _per_band("variance", values, shape)
    )
    valid = (planes > 0) & (planes < math.inf)
    if not valid.any(axis=(1, 2)).all():
        raise ValueError("variance must be positive and finite in each band.")
    return [float(np.median(plane[good])) for plane, good in zip(planes, valid, strict=True)], ~valid


def _prepare_band(
    image: np.ndarray,
    noise: np.ndarray | None,
    level: float,
    unusable: np.ndarray,
    pad: int,
    seed: int | None,
    band: int,
) -> Band:
    """Mask the image, mend or make the noise, and pad both so that every window fits."""
    absurd = absurd_pixels(image, math.sqrt(level))
    if lost := np.count_nonzero(absurd & ~unusable):
        _LOG.warning("Masking %d non-finite or absurd pixels in band %d.", lost, band)
    masked = (absurd | unusable).view(np.uint8) * np.uint8(MASKED)
    if masked.all():
        _LOG.warning("Band %d is wholly masked. That masks every band, so there will be no rows.", band)

    def generate(covariance: np.ndarray) -> np.ndarray:
        entropy = (
            int(np.ascontiguousarray(image).view(np.uint32).sum(dtype=np.uint64)) if seed is None else seed
        )
        return draw_noise(np.random.default_rng([entropy, band]), image.shape, covariance * level)

    if noise is None:
        noise, covariance = generate(WHITE), WHITE
    elif not noise.any():
        _LOG.warning("The noise of band %d is all zeros, which is right only for a noiseless image.", band)
        covariance = WHITE
    else:
        holes = noise_holes(noise, level)
        noise = np.require(
            np.where(holes, np.float32(0), noise) if holes.any() else noise, requirements=["C", "W"]
        )
        side = min(image.shape)
        corners = itertools.product(*(range(0, length - side + 1, side) for length in image.shape))
        covariance = estimate_covariance(
            noise / np.float32(math.sqrt(level)), [(y, x, 1.0) for y, x in corners], side
        )
        if not 0.8 < covariance.max() < 1.25:
            _LOG.warning("The noise of band %d has %.3g times the stated variance.", band, covariance.max())
        covariance = covariance / covariance.max()
        if holes.any():
            _LOG.info("Filling %d holes in the noise of band %d.", np.count_nonzero(holes), band)
            noise = np.where(holes, generate(covariance), noise)
    if pad:
        image, noise = np.pad(image, pad), np.pad(noise, pad, mode="wrap")
        masked = np.pad(masked, pad, constant_values=OUTSIDE)
    return Band(
        np.require(image, requirements=["C", "W"]),
        np.require(noise, requirements=["C", "W"]),
        masked,
        covariance,
    )
