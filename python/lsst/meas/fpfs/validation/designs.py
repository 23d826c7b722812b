"""Sets of images of one patch in which the noise of a test cancels. Each image by itself is a fair draw."""

from __future__ import annotations

__all__ = ["DESIGNS", "STEP", "Trial"]

import copy
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from ..analysis.columns import Columns
from ..analysis.correlation import correlate, shear_correlation, sky_points
from ..analysis.sample import sky_rotation
from ..coadd.pixels import MASKED
from ..masks.regions import NO_SOURCES
from ..patch.measure import prepare_patch
from ..readers.cell_coadd import lay_out_patch
from ..simulation.coadds import Tract
from ..simulation.imaging import Band, Noise, Rendering
from ..simulation.lensing import ShearField, gaussian_field, shear_at
from ..simulation.noise_fields import colour, noise_amplitude, rotate_spectrum, rotate_total
from ..simulation.patch import Patch
from ..tasks.config import FpfsShearConfig
from .patches import Measured, NoiseBank, measure
from .selections import with_true_redshift
from .tally import Entry, Tally

STEP = 0.04
"""The shear sequence's span in artanh(g), in which shears add exactly."""

_FIELD_RMS, _FIELD_SCALE = 0.03, 100  # Of each component; pixels.
_SEPARATIONS: dict[str, Any] = {"min_sep": 0.2, "max_sep": 2.5, "nbins": 8}


class Trial(NamedTuple):
    """One patch, and what is needed to measure it."""

    patch: Patch
    config: FpfsShearConfig
    bank: NoiseBank
    rng: np.random.Generator
    masked: np.ndarray | None = None
    """The bits of `.PatchMasks` to keep for every image."""

    def draw_noise(self) -> Noise:
        return self.bank.draw(self.rng, self.patch.bands, self.patch.tract.side)

    def measure(self, rendering: Rendering, noise: Noise) -> Measured:
        coadds = self.patch.observe(rendering, noise)
        if self.masked is None:
            found = measure(coadds, self.config, self.rng)
            if self.patch.survey.psf == "moffat":
                return found
            redshift = self.patch.redshifts_at(
                *(found.rows[n] for n in ("y_centroid", "x_centroid", "sigma_arcsec"))
            )
            return found._replace(rows=with_true_redshift(found.rows, redshift))
        for coadd in coadds.values():
            coadd.mask.set("NO_DATA", self.masked & MASKED != 0)
        found, box = measure(coadds, self.config, self.rng), coadd.bbox
        kept = self.masked[found.rows["y"] - box.y.start, found.rows["x"] - box.x.start] & NO_SOURCES == 0
        return found._replace(rows=found.rows.replace({"is_primary": found.rows["is_primary"] & kept}))

    def with_masks_of(self, rendering: Rendering) -> Trial:
        """Find the masks of one image, under noise of its own, and keep them for all the others."""
        coadds, config = self.patch.observe(rendering, self.draw_noise()), copy.copy(self.config)
        _, masks = prepare_patch(*lay_out_patch(coadds, config), config)
        config.update(star_source="none", artifact_masks=[])
        return self._replace(config=config, masked=masks.masked)


def _reflected(trial: Trial, noise: Noise) -> Noise:
    """Make noise that is about the same in the value field, and opposite in the response field.

    The map is orthogonal, so a poor guess at what the task adds costs precision and never accuracy.
    """
    return {band.name: _reflect_band(trial, band, *noise[band.name]) for band in trial.patch.bands}


def _reflect_band(trial: Trial, band: Band, sky: np.ndarray, plane: np.ndarray) -> list[np.ndarray]:
    config, survey = trial.config, trial.patch.survey
    if band.plane_level is None or band.plane_shear is not None or config.noise_correction == "none":
        return [sky, plane]
    if config.noise_correction == "light":
        # An elliptical PSF or noise makes the task add more.
        anisotropy = np.hypot(np.hypot(*survey.psf_e), 2**0.5 * survey.psf_e_scatter)
        angle = 2 * np.arctan(np.sqrt(config.light_alpha**2 + 0.8 * anisotropy))
        cos, sin = float(np.cos(angle)), float(np.sin(angle))
        return [cos * sky + sin * plane, sin * sky - cos * plane]
    if band.noise_kernel != "white":  # Rotating each cell would break the correlation at its edges.
        return [sky, plane]
    return _exchange(sky, plane, trial.patch.tract.cell_size)


def _exchange(sky: np.ndarray, plane: np.ndarray, cell_size: int) -> list[np.ndarray]:
    """Exchange the image's white noise with the realization, as the paper's renoising rotates each cell."""
    by_cell = (len(sky) // cell_size, cell_size) * 2
    return [
        np.rot90(field.reshape(by_cell), quarters, (1, 3)).reshape(sky.shape)
        for field, quarters in ((plane, 1), (sky, -1))
    ]


def _sequence(
    trial: Trial, component: int, sign: int, fixed_masks: bool = False, move: bool = False
) -> Tally:
    """Test m: the change in the sum of w e over a step of shear must be the integral of the response.

    The two ends share their noise, and an image between them has its reflection and half the weight.
    At 1 / sqrt(6) of the step, it integrates the even part of a cubic exactly; the two signs cancel the rest.
    """
    patch, noise, step = trial.patch, trial.draw_noise(), sign * STEP
    shears = [(g1, g2) for g1, g2 in np.outer(np.tanh([0, step / 6**0.5, step]), np.eye(2)[component])]
    start, middle, end = patch.render(
        [(patch.sky.moved(g, patch.tract.side) if move else patch.sky, g) for g in shears]
    )
    if fixed_masks:
        trial = trial.with_masks_of(start)
    entries = [
        Entry(trial.measure(start, noise), 1 / 4, -1 / step),
        Entry(trial.measure(end, noise), 1 / 4, 1 / step),
        Entry(trial.measure(middle, _reflected(trial, noise)), 1 / 2),
    ]
    return Tally(entries, component)


@functools.lru_cache(maxsize=2)
def _rotated_noise(
    kernel: str, shear: float, tract: Tract, stamp: bytes, correction: str, alpha: float, seed: int
) -> list[list[np.ndarray]]:
    """Return an image's noise and a realization; then two more, whose deconvolved total is rotated."""
    amplitude, psf = noise_amplitude(kernel, shear, tract.side), np.frombuffer(stamp, dtype=np.float32)
    sky, plane = np.random.default_rng(seed).standard_normal((2, *amplitude.shape), dtype=np.float32)
    rotated: Sequence[np.ndarray] = np.rot90(sky), np.rot90(plane)
    if correction == "renoise":
        rotated = _exchange(rotated[0], rotated[1], tract.cell_size)
    elif correction == "light":
        transform = np.abs(scipy.fft.fft2(psf.reshape(math.isqrt(len(psf)), -1).astype(float), s=sky.shape))
        power = (np.maximum(amplitude, 1e-6) / np.maximum(transform, 1e-9)) ** 2
        total = (1 + alpha**2) * np.maximum(power, rotate_spectrum(power))
        rotated = rotate_total(sky, plane, np.sqrt(total / power - 1))
    return [[colour(white, amplitude) for white in pair] for pair in ((sky, plane), rotated)]


def _rotated(trial: Trial, component: int, sign: int) -> Tally:
    """Test c: rotate the sky and the total noise by 90 degrees, under a fixed telescope and fixed defects."""
    patch, config, tract = trial.patch, trial.config, trial.patch.tract
    if len(patch.bands) > 1 or patch.bands[0].model_stamps.shape[0] > 1:
        raise ValueError("The rotated design needs one band and one PSF.")
    (band,), (dy, dx) = patch.bands, tract.cell_size * trial.rng.integers(tract.cells + 2, size=2)
    correction, stamp = (config.noise_correction, config.light_alpha), band.model_stamps.tobytes()
    noises = _rotated_noise(band.noise_kernel, band.noise_shear, tract, stamp, *correction, trial.bank.seed)
    renderings = patch.render([(patch.sky, (0, 0)), (patch.sky.rotated(tract.side), (0, 0))])
    entries = [
        Entry(trial.measure(rendering, {band.name: [np.roll(f, shift, (0, 1)) for f in fields]}), 1 / 2)
        for rendering, fields, shift in zip(renderings, noises, ((dy, dx), (-dx, dy)), strict=True)
    ]
    return Tally(entries)


def _true_correlations(rows: Columns, field: ShearField, patch: Patch) -> np.ndarray:
    """Return xi_plus and xi_minus of the field itself, at the sources."""
    box = patch.tract.patch(patch.number).outer_bbox
    g = shear_at(field, rows["y"] - box.y.start, rows["x"] - box.x.start, np.zeros(1))
    g1, g2 = np.einsum("ijn,jn->in", sky_rotation(rows), [g.real, g.imag])
    truth = correlate("GG", sky_points(rows["ra"], rows["dec"], g1=g1, g2=g2), **_SEPARATIONS)
    return np.array([truth.xip, truth.xim])


def _field(trial: Trial, component: int, sign: int) -> Tally:
    """Test `.shear_correlation` on a Gaussian field; the tally's two components are xi_plus and xi_minus.

    Shape noise cancels in the mean of a field's and its negative's pair sums, less those with no shear.
    """
    patch, noise = trial.patch, trial.draw_noise()
    field = gaussian_field(trial.rng, patch.tract.side, _FIELD_RMS, _FIELD_SCALE)

    def negative(y: np.ndarray, x: np.ndarray, redshift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        g = -shear_at(field, y, x, redshift)
        return g.real, g.imag

    renderings = patch.render([(patch.sky, field), (patch.sky, negative), (patch.sky, (0, 0))])
    signal, response = np.zeros((2, 2, _SEPARATIONS["nbins"]))
    for rendering, own, weight in zip(
        renderings, (noise, _reflected(trial, noise), noise), (0.5, 0.5, -1), strict=True
    ):
        measured = trial.measure(rendering, own)
        found = shear_correlation(measured.rows, **_SEPARATIONS)
        pairs = np.asarray(found["response"] * found["npairs"])
        signal += weight * pairs * np.array([found["xi_plus"], found["xi_minus"]])
        response += max(weight, 0) * pairs
    truth = _true_correlations(measured.rows, field, patch)
    extra = {"signal": np.sum(truth * signal, axis=1), "expected": np.sum(truth**2 * response, axis=1)}
    return Tally([Entry(measured, 1.0)], extra=extra)


DESIGNS: dict[str, Callable[[Trial, int, int], Tally]] = {
    "sequence": _sequence,
    "fixed masks": functools.partial(_sequence, fixed_masks=True),
    "moving galaxies": functools.partial(_sequence, move=True),
    "rotated": _rotated,
    "field": _field,
}
"""Each measures one trial; a sequence takes the index of a component of shear, and a sign."""
