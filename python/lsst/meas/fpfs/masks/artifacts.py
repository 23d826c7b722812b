"""The search for halos, spikes, trails and large galaxies, in the binned sum of a patch's bands."""

from __future__ import annotations

__all__ = ["ArtifactSearch"]

from collections.abc import Sequence

import numpy as np

from ..coadd.layout import PatchLayout
from ..estimator.depth import BLOCK
from ..flags import LEFT_OUT
from ..noise.band import PatchBand
from ..photometry import flux_of
from .binned import BinnedSky, bin_bands
from .config import MaskConfig
from .faint_spikes import find_faint_spikes
from .galaxies import find_galaxies
from .halos import find_halos, stamp_edge
from .points import BandView, Points, find_points
from .regions import Region
from .spikes import find_spikes
from .stars import typical_psf
from .trails import find_trails

_BIN_ARCSEC = 1.0
# The isophote of large galaxies, in mag / arcsec^2; in a shallow image, this many sigmas of a pixel instead.
_ISOPHOTE, _LEAST_ISOPHOTE = 26.0, 0.7
# A source that is less than this fraction wider than the PSF can need a halo mask.
_POINT_LIKE = 0.08
# A halo is sought this many pixels beyond the model's edge, if the model has this many sigmas there.
_HALO_OFFSET, _FAINTEST_EDGE = 3, 0.5
# Real wings keep this share of a star's flux in a pixel at that edge, whatever the model says.
_LEAST_WING = 1e-5
# A faint spike harms the sources within 3.5 widths of the kernel: so many FWHM, or arcseconds if more.
_SPIKE_FWHMS, _SPIKE_ARCSEC = 2.3, 1.8


def _local_noise(bands: Sequence[PatchBand], weights: np.ndarray, factor: int) -> np.ndarray | None:
    """Return the noise of the bands' sum in each bin over that of its cell; `None` if depth is even."""
    if not any(band.noise.depth.sigma.size for band in bands):
        return None
    y, x = (np.arange(side // factor) * factor + factor // 2 for side in bands[0].image.shape)
    height, width = bands[0].planes.grid.cell_shape
    total = weights.sum(axis=0)
    shares = (weights / np.where(total > 0, total, 1)).astype(np.float32)
    variance = np.ones((len(y), len(x)), dtype=np.float32)
    for band, share, weight in zip(bands, shares, weights.astype(np.float32), strict=True):
        if (sigma := band.noise.depth.sigma).size:
            own, inverse = (cells.take(y // height, 0).take(x // width, 1) for cells in (share, weight))
            variance += own * (sigma.take(y // BLOCK, 0).take(x // BLOCK, 1) ** 2 * inverse - 1)
    return np.sqrt(variance)


class ArtifactSearch:
    """The searches in the binned sum of the bands for shapes.

    Parameters
    ----------
    bands
        Those that give shapes and have a PSF.
    layout
        The patch's geometry.
    config
        The masks' settings.
    """

    def __init__(self, bands: Sequence[PatchBand], layout: PatchLayout, config: MaskConfig) -> None:
        self._config, self._scale = config, layout.pixel_scale
        self._kinds = set(config.artifact_masks) - {"seam"}
        if config.star_source == "none":
            self._kinds.discard("ring")
        usable = np.array([np.where(b.has(LEFT_OUT), 0, layout.cell_size**2 - b.scan.masked) for b in bands])
        weights = (usable > usable.max(axis=0) / 2) / np.array([band.levels for band in bands])
        self._views = [
            BandView(band.image, band.masked, band.psfs.stamps, own)
            for band, own in zip(bands, weights, strict=True)
        ]
        self._sky: BinnedSky | None = None
        if weights.any() and (self._kinds or config.psf_star_magnitude_limit):
            factor = max(round(_BIN_ARCSEC / self._scale), 1)
            self._sky = bin_bands(
                [view[:2] for view in self._views], weights, factor, _local_noise(bands, weights, factor)
            )
            precision = weights.sum(axis=0)
            self._sigma = float(np.median(precision[precision > 0])) ** -0.5
            fwhms = np.array([band.psfs.fwhm for band in bands])
            self._fwhm = float(np.average(fwhms[weights > 0], weights=weights[weights > 0]))
            radii, wings = np.transpose([stamp_edge(typical_psf(band)) for band in bands])
            self._stamp_radius = float(radii.min())
            self._halo_flux = _FAINTEST_EDGE * self._sigma / max(wings.max(), _LEAST_WING)

    def find_points(self) -> Points:
        """Find the sources that are bright enough to need a halo mask, or to test the PSF."""
        if self._sky is None:
            return Points.none()
        least_flux = float(flux_of(self._config.psf_star_magnitude_limit))
        if "ring" in self._kinds:
            least_flux = min(least_flux, self._halo_flux)
        return find_points(self._sky, self._views, least_flux)

    def find_artifacts(
        self, circles: Sequence[Region], hidden: Sequence[Region], points: Points
    ) -> list[Region]:
        """Find each kind in turn, in the image without those before it.

        Parameters
        ----------
        circles, hidden
            From `.merge_stars`.
        points
            From `find_points`.

        Returns
        -------
        regions : `list` [`Region`]
            The artifacts, in the padded image's pixels.
        """
        if (sky := self._sky) is None:
            return []
        config, found = self._config, list[Region]()
        if "ring" in self._kinds:
            found += find_halos(
                sky, self._halo_candidates(circles, points), config.max_star_radius / self._scale
            )
        if "spike" in self._kinds:
            stars = {star.centre: star for star in (*circles, *found)}.values()
            found += find_spikes(sky, stars)
            if level := config.faint_spike_level:
                half_width = max(_SPIKE_FWHMS * self._fwhm, _SPIKE_ARCSEC / self._scale)
                found += find_faint_spikes(sky, [*stars, *hidden], level, half_width)
        sky = sky.without(region for region in (*circles, *found) if region.zeroed)
        if "trail" in self._kinds:
            found += (trails := find_trails(sky))
            sky = sky.without(trails)
        if "galaxy" in self._kinds:
            isophote = max(float(flux_of(_ISOPHOTE)) * self._scale**2 / self._sigma, _LEAST_ISOPHOTE)
            found += find_galaxies(sky, isophote, config.large_galaxy_area / self._scale**2)
        return found

    def _halo_candidates(self, circles: Sequence[Region], points: Points) -> list[Region]:
        """List the stars, each at the radius beyond which its light is neither masked nor deconvolved."""
        points = points.only((points.flux > self._halo_flux) & (points.excess[:, 0] < _POINT_LIKE))
        for circle in circles:
            points = points.only(circle.distance(points.x + 1j * points.y) > circle.radius)
        edge = self._stamp_radius + _HALO_OFFSET
        # The user's own radii stand.
        stars = [] if self._config.star_radii else [star for star in circles if star.kind == "star"]
        return [
            *(star._replace(radius=max(star.radius, edge)) for star in stars),
            *(Region("ring", y, x, edge) for y, x in zip(points.y.tolist(), points.x.tolist(), strict=True)),
        ]
