"""The estimator on plain arrays."""

from __future__ import annotations

__all__ = ["measure_image"]

import dataclasses
import functools
import logging
import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..coadd.grid import MAX_IMAGE_SIZE, Grid, Target
from ..coadd.pixels import OUTSIDE
from ..coadd.planes import BandPlanes
from ..estimator.config import EstimatorConfig
from ..estimator.depth import BLOCK
from ..estimator.kernel_widths import KernelWidths
from ..flags import FLAG_DOCS, MAY_BIAS, CellFlag
from ..kernels.memory import round_up
from ..noise.band import PatchBand
from ..noise.config import NoiseConfig
from ..psf.candidates import find_image_points
from ..psf.wings import continue_wings
from .arguments import as_float32, in_unit, per_band, psf_stamps, unit_of, variance_planes, working_unit
from .band import prepare_band
from .cell_loop import CellLoop
from .config import PatchConfig
from .planning import plan_cells
from .rows import gather_rows
from .shared_mask import share_masks

_LOG = logging.getLogger(__name__)
_MAX_TILE_SIZE = 1024
_MASK_PLANE = "MASK"
_REPORTED = (
    MAY_BIAS
    | CellFlag.MASKED
    | CellFlag.PSF_TOO_WIDE
    | CellFlag.PSF_SHIFTED
    | CellFlag.NOISE_REPLACED
    | CellFlag.NOISE_RESCALED
    | CellFlag.PSF_WINGS_CONTINUED
)
_REFUSALS = {
    CellFlag.BAD_PSF: "The psf of band {} is not finite, or has no positive flux.",
    CellFlag.PSF_OFF_CENTRE: "The psf of band {} has its centroid over a pixel from (ny // 2, nx // 2).",
    CellFlag.PSF_TOO_WIDE: "The psf of band {} is too wide for the kernel; raise sigma_arcsec.",
    CellFlag.BAD_VARIANCE: "variance must be positive and finite in band {}.",
}


def measure_image(
    image: ArrayLike,
    psf: ArrayLike | Sequence[ArrayLike],
    *,
    noise: ArrayLike | None = None,
    variance: ArrayLike | None,
    pixel_scale: float = 0.2,
    border: int = 50,
    mask: ArrayLike | None = None,
    bands: Sequence[str] = (),
    seed: int | None = None,
    **settings: Any,
) -> np.ndarray:
    """Detect and measure the sources in an image that has one PSF in each band.

    Parameters
    ----------
    image
        Background-subtracted pixels, 2-d or stacked by band. Pixels that are
        not finite, are absurd, or are masked in a masked array count as masked.
        Any argument may be an astropy quantity.
    psf
        One stamp, or one a band, centred on pixel ``(ny // 2, nx // 2)``.
    noise
        An unrotated realization of the image's noise, from which its
        correlation is measured too; it is scaled to the image's sky. If absent, noise like the image's
        is generated.
    variance
        Variance of a sky pixel: a number, one a band, or a plane. If `None`, it is estimated.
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
        The estimator's fields of `FpfsShearConfig`, such as ``snr_min``, ``noise_correction`` or
        ``psf_wings``.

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
    flux_unit = unit_of(image, noise)
    image, noise = in_unit("image", image, flux_unit), in_unit("noise", noise, flux_unit)
    variance = in_unit("variance", variance, None if flux_unit is None else flux_unit**2)
    pixel_scale = in_unit("pixel_scale", pixel_scale, "arcsec", "arcsec / pix")
    border = border if unit_of(border) is None else round(in_unit("border", border, "pix"))
    settings = {
        name: in_unit(name, value, "arcsec" * name.endswith("_arcsec")) for name, value in settings.items()
    }
    if np.ndim(image) not in (2, 3) or np.size(image) == 0 or max(np.shape(image)) > MAX_IMAGE_SIZE:
        raise ValueError(
            f"image has shape {np.shape(image)}; "
            f"it must be 2-d or stacked by band, with sides from 1 to {MAX_IMAGE_SIZE}."
        )
    images = as_float32("image", image).reshape(-1, *np.shape(image)[-2:])
    count, ny, nx = images.shape
    if len(bands) not in (0, count) or len(set(bands)) != len(bands):
        raise ValueError(f"bands = {bands!r} must name each of the image's {count} bands once.")
    if not 0 < pixel_scale < math.inf:
        raise ValueError(f"pixel_scale = {pixel_scale} must be a positive number of arcseconds.")
    border = operator.index(border)
    if not 0 <= 2 * border < min(ny, nx):
        raise ValueError(f"border = {border} must be at least 0, and leave some of the {ny} x {nx} image.")
    if noise is not None and np.shape(noise) != np.shape(image):
        raise ValueError(f"noise has shape {np.shape(noise)}, but image has {np.shape(image)}.")
    config = _config_for(count, settings)
    variances, stamps = variance_planes(variance, images.shape), psf_stamps(psf, count)
    noises = None if noise is None else as_float32("noise", noise).reshape(images.shape)
    masks = per_band(
        "mask", np.zeros((ny, nx), bool) if mask is None else np.asarray(mask) != 0, images.shape
    )
    if (unit := working_unit(variances)) != 1:
        images, variances, noises = (
            images / unit,
            variances / unit**2,
            None if noises is None else noises / unit,
        )
    prepared = [
        _prepare(
            _as_planes(
                name,
                images[n],
                variances[n],
                None if noises is None else noises[n],
                masks[n],
                stamps[n],
                seed,
            ),
            config,
        )
        for n, name in enumerate(config.bands)
    ]

    for n, name in enumerate(bands):
        prepared[n] = dataclasses.replace(prepared[n], typical_flux=config.typical_flux(name))

    find_points = functools.cache(functools.partial(find_image_points, prepared))
    prepared, _ = continue_wings(prepared, find_points, float(pixel_scale), config.psf_wings)

    # The noise is rotated about the centre of a square, so other shapes are covered by squares.
    size = min(ny - 2 * border, nx - 2 * border, _MAX_TILE_SIZE)
    seeing = max(band.psfs.seeing.item() for band in prepared)
    pad = round_up(max(0, KernelWidths(size, float(pixel_scale), config).reach(seeing) - border), BLOCK)
    tiles = [(y, x) for y in range(border, ny - border, size) for x in range(border, nx - border, size)]
    targets = [
        Target((0, 0), min(y, ny - border - size) + pad, min(x, nx - border - size) + pad) for y, x in tiles
    ]
    prepared = [_padded(band, pad) for band in prepared]
    loop = CellLoop(prepared, config, share_masks(prepared))
    measured = loop.measure(loop.align(plan_cells(prepared, targets, size, float(pixel_scale), config)))
    for name, flags in zip(config.bands, measured.flags[:, 0].tolist(), strict=True):
        for flag in CellFlag(flags):
            if flag in _REFUSALS and (flag is not CellFlag.PSF_TOO_WIDE or measured.cells[0] is None):
                raise ValueError(_REFUSALS[flag].format(name))
            if flag in _REPORTED:
                _LOG.warning("Band %s: %s", name, FLAG_DOCS[flag])
    if measured.cells[0] is None:
        return _no_rows(bands, settings | {"pixel_scale": pixel_scale})

    rows = gather_rows(measured.cells, targets, prepared, bands, float(pixel_scale), config)
    catalog = np.empty(
        len(rows.target), dtype=[(name, column.dtype) for name, column in rows.columns.items()]
    )
    for name, column in rows.columns.items():
        catalog[name] = column - pad if name in ("x", "y", "x_centroid", "y_centroid") else column
        if any(part in name for part in ("m00", "m20", "flux")):
            catalog[name] *= unit
    # The last square of a row or column was moved back inside the image, over its neighbour.
    first_y, first_x = np.array(tiles)[rows.target].T
    return catalog[(catalog["y"] >= first_y) & (catalog["x"] >= first_x)]


def _no_rows(bands: Sequence[str], settings: dict[str, Any]) -> np.ndarray:
    """Return the columns that these settings give, by measuring a blank sky."""
    blank = np.zeros((max(len(bands), 1), 1, 1))
    return measure_image(blank, [[1]], variance=1, border=0, bands=bands, **settings)[:0]


def _config_for(band_count: int, settings: dict[str, Any]) -> PatchConfig:
    """Reuse a config where that can be done, since making one takes a fifth of a small image's time."""
    make = _make_config if all(map(np.isscalar, settings.values())) else _make_config.__wrapped__
    return make(band_count, **settings)


@functools.lru_cache(maxsize=16, typed=True)
def _make_config(band_count: int, /, **settings: Any) -> PatchConfig:
    config, known = (
        PatchConfig(),
        [*EstimatorConfig(), *NoiseConfig(), "align_bands", "psf_wings", "subtract_sky"],
    )
    config.update(bands=[str(band) for band in range(band_count)], mask_planes=[_MASK_PLANE])
    for name, value in settings.items():
        if name not in known:
            raise TypeError(f"measure_image() has no setting {name!r}; it has {', '.join(known)}.")
        setattr(config, name, value.item() if isinstance(value, np.generic) else value)
    config.validate()
    return config


def _as_planes(
    name: str,
    image: np.ndarray,
    variance: np.ndarray,
    noise: np.ndarray | None,
    mask: np.ndarray,
    psf: np.ndarray,
    seed: int | None,
) -> BandPlanes:
    """Describe a band as a padded image of one cell."""
    image = np.require(image, requirements=["C", "W"])

    if noiseless := noise is not None and not noise.any():
        _LOG.warning("The noise of band %s is all zeros, which is right only for a noiseless image.", name)

    def generator(_: object) -> np.random.Generator:
        entropy = int(image.view(np.uint32).sum(dtype=np.uint64)) if seed is None else seed
        return np.random.default_rng([entropy, int(name)])

    with np.errstate(over="ignore"):
        variance = np.require(variance, np.float32, ["C", "W"])
    return BandPlanes(
        name=name,
        grid=Grid((1, 1), image.shape),
        image=image,
        variance=variance,
        noise=None if noise is None else np.require(noise, requirements=["C", "W"]),
        mask=mask.astype(np.uint16, order="C"),
        plane_bits={_MASK_PLANE: 1},
        psfs=psf[None, None],
        present=np.ones((1, 1), dtype=bool),
        generator=generator,
        noiseless=noiseless,
    )


def _prepare(planes: BandPlanes, config: PatchConfig) -> PatchBand:
    """Prepare a band, and log what a cell table would have flagged."""
    band = prepare_band(planes, config)
    if lost := int(band.scan.absurd.item()):
        _LOG.warning("Masking %d non-finite or absurd pixels in band %s.", lost, band.name)
    return band


def _padded(band: PatchBand, pad: int) -> PatchBand:
    """Make room for every window."""
    if not pad:
        return band
    depth = band.noise.depth
    if depth.sigma.size:
        depth = depth._replace(sigma=np.pad(depth.sigma, pad // BLOCK, mode="wrap"))
    return dataclasses.replace(
        band,
        planes=dataclasses.replace(band.planes, variance=np.pad(band.planes.variance, pad, mode="edge")),
        image=np.pad(band.image, pad),
        masked=np.pad(band.masked, pad, constant_values=OUTSIDE),
        noise=band.noise._replace(plane=np.pad(band.noise.plane, pad, mode="wrap"), depth=depth),
    )
