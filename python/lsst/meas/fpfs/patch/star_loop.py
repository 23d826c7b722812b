"""The estimator at the maxima of single stars, each in a small window and with no added noise."""

from __future__ import annotations

__all__ = ["measure_star_modes"]

import functools
import math
from collections.abc import Sequence

import numpy as np

from ..coadd.grid import Target
from ..estimator.window import Window, plan_window
from ..masks.points import Points
from ..noise.band import PatchBand
from ..psf.star_modes import STAR_ORDER, StarModes, relative_noise
from .cell_loop import CellLoop
from .config import PatchConfig
from .planning import Plans
from .shared_mask import SharedMask

_SIDE = 6
_LEAST_SNR = 10.0  # Of a maximum that makes a star double.
# No pixel may be masked within this many widths of the kernel.
_CLEARANCE = 4.0


def _window(sigma: float) -> Window:
    return plan_window(_SIDE, sigma, sigma)


@functools.cache
def _settings() -> PatchConfig:
    config = PatchConfig()
    config.update(noise_correction="none", detection="maxima", snr_min=_LEAST_SNR + config.omega_snr)
    return config


def measure_star_modes(
    bands: Sequence[PatchBand], plans: Plans, mask: SharedMask, points: Points, numbers: np.ndarray
) -> list[StarModes | None]:
    """Measure sources as their cells' galaxies are; `None` for those that are masked or double.

    Parameters
    ----------
    bands, plans, mask
        As the cells have them.
    points, numbers
        The sources, and the index of each one's cell among the plans' targets.
    """
    places = list(zip(points.y.tolist(), points.x.tolist(), strict=True))
    cells = [plans.targets[number].cell for number in numbers.tolist()]
    targets = [
        Target(cell, y - _SIDE // 2, x - _SIDE // 2) for cell, (y, x) in zip(cells, places, strict=True)
    ]
    plans = Plans(
        targets,
        _window,
        plans.widths,
        plans.first_steps[numbers],
        plans.flags[:, numbers],
        plans.bands[numbers],
    )
    # A star lies in the mask that was drawn around it.
    loop = CellLoop(bands, _settings(), mask._replace(used=len(bands)), flux_order=STAR_ORDER)

    stars: list[StarModes | None] = [None] * len(places)
    ratios: dict[tuple[float, int], np.ndarray] = {}
    for index, ((y, x), cell) in enumerate(zip(places, loop.measure(plans).cells, strict=True)):
        if cell is None or len(cell.mask_values) != 1:
            continue
        found, noise, reach = cell.candidates, cell.noise, math.ceil(_CLEARANCE * cell.sigma)
        near = np.s_[y - reach : y + reach + 1, x - reach : x + reach + 1]
        masked = [np.count_nonzero(band.masked[near]) > 0 for band in bands]
        if noise.band_weights @ masked:
            continue
        sigmas = np.full((len(bands), 7), np.nan)
        for n, sigma in enumerate(noise.band_sigmas.tolist()):
            if sigma > 0 and not masked[n]:
                if (key := (cell.sigma, n)) not in ratios:
                    stamp = bands[n].psfs.stamps[cells[index]]
                    ratios[key] = relative_noise(_window(cell.sigma), stamp, bands[n].noise.covariance)
                sigmas[n] = sigma * math.sqrt(found.depths[0, n]) * ratios[key]
        dy, dx = found.peaks[0] + found.offsets[0] - _SIDE // 2
        derivatives = np.where(sigmas[:, :1, None] > 0, found.flux_derivatives[0, :, 0].astype(float), np.nan)
        stars[index] = StarModes(cell.sigma, complex(x + dx, y + dy), noise.band_weights, derivatives, sigmas)
    return stars
