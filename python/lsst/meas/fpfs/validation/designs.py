"""Sets of images of one patch in which the noise of a test cancels. Each image by itself is a fair draw."""

from __future__ import annotations

__all__ = ["DESIGNS", "STEP", "Trial"]

import copy
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..analysis.columns import Columns
from ..analysis.correlation import correlate, shear_correlation, sky_points
from ..analysis.sample import sky_rotation
from ..patch.measure import prepare_patch
from ..readers.cell_coadd import lay_out_patch
from ..simulation.imaging import Band, Noise, Rendering
from ..simulation.lensing import ShearField, gaussian_field, shear_at
from ..simulation.noise_fields import colour, noise_amplitude, turn_total
from ..tasks.config import FpfsShearConfig
from .pairing import added_over_sky
from .patches import Measured, NoiseBank, Patch, measure
from .tally import TERMS, Tally

STEP = 0.04
"""The ladder's height in artanh(g), in which shears add exactly."""

_FIELD_RMS, _FIELD_SCALE = 0.03, 100  # Of each component; pixels.
_SEPARATIONS: dict[str, Any] = {"min_sep": 0.2, "max_sep": 2.5, "nbins": 8}


class Trial(NamedTuple):
    """One patch, and what is needed to measure it."""

    patch: Patch
    config: FpfsShearConfig
    bank: NoiseBank
    rng: np.random.Generator
    masked: np.ndarray | None = None
    """Pixels to mark as lost in every image."""

    def draw_noise(self) -> Noise:
        return self.bank.draw(self.rng, self.patch.bands, self.patch.tract.side)

    def measure(self, rendering: Rendering, noise: Noise) -> Measured:
        coadds = self.patch.observe(rendering, noise)
        if self.masked is not None:
            for coadd in coadds.values():
                coadd.mask.set("NO_DATA", self.masked)
        return measure(coadds, self.config, self.rng)

    def with_masks_of(self, rendering: Rendering) -> Trial:
        """Find the masks of one image, under noise of its own, and keep them for all the others."""
        coadds, config = self.patch.observe(rendering, self.draw_noise()), copy.copy(self.config)
        _, masks = prepare_patch(*lay_out_patch(coadds, config), config)
        config.update(star_source="none", artifact_masks=[])
        return self._replace(config=config, masked=masks.masked != 0)


def _reflected(trial: Trial, noise: Noise) -> Noise:
    """Make noise that is about the same in the value field, and opposite in the response field.

    The map is orthogonal, so a poor guess at what the task adds costs precision and never accuracy.
    """
    return {band.name: _reflect_band(trial, band, *noise[band.name]) for band in trial.patch.bands}


def _reflect_band(trial: Trial, band: Band, sky: np.ndarray, plane: np.ndarray) -> list[np.ndarray]:
    config, survey = trial.config, trial.patch.survey
    if band.plane_level is None or config.noise_correction == "none":
        return [sky, plane]
    if config.noise_correction == "light":
        # An elliptical PSF or noise makes the task add more.
        anisotropy = np.hypot(np.hypot(*survey.psf_e), 2**0.5 * survey.psf_e_scatter)
        angle = 2 * np.arctan(np.sqrt(config.light_alpha**2 + 0.8 * anisotropy))
        cos, sin = float(np.cos(angle)), float(np.sin(angle))
        return [cos * sky + sin * plane, sin * sky - cos * plane]
    if band.noise_kernel != "white":  # Turning each cell would break the correlation at its edges.
        return [sky, plane]
    size = trial.patch.tract.cell_size
    by_cell = (len(sky) // size, size) * 2
    return [
        np.rot90(field.reshape(by_cell), turns, (1, 3)).reshape(sky.shape)
        for field, turns in ((plane, 1), (sky, -1))
    ]


def _ladder(trial: Trial, tally: Tally, component: int, sign: int, fixed_masks: bool = False) -> None:
    """Test m: the change in the sum of w e over a step of shear must be the integral of the response.

    The two ends share their noise, and a rung between them has its reflection and half the weight.
    At 1 / sqrt(6) of the step, it integrates the even part of a cubic exactly; the two signs cancel the rest.
    """
    patch, noise, step = trial.patch, trial.draw_noise(), sign * STEP
    shears = np.outer(np.tanh([0, step / 6**0.5, step]), np.eye(2)[component])
    start, rung, end = patch.render([(patch.sky, tuple(shear)) for shear in shears])
    if fixed_masks:
        trial = trial.with_masks_of(start)
    tally.add(trial.measure(start, noise), 1 / 4, component, -1 / step)
    tally.add(trial.measure(end, noise), 1 / 4, component, 1 / step)
    tally.add(trial.measure(rung, _reflected(trial, noise)), 1 / 2, component)


@functools.lru_cache(maxsize=2)
def _spun_noise(
    kernel: str, shear: float, side: int, stamp: bytes, correction: str, alpha: float, seed: int
) -> list[list[np.ndarray]]:
    """Return an image's noise and a realization; then two more, whose total after deconvolution is turned."""
    amplitude, psf = noise_amplitude(kernel, shear, side), np.frombuffer(stamp, dtype=np.float32)
    ratio = added_over_sky(amplitude, amplitude, psf.reshape(round(len(psf) ** 0.5), -1), correction, alpha)
    whites = np.random.default_rng(seed).standard_normal((2, side, side), dtype=np.float32)
    return [
        [colour(white, amplitude) for white in pair]
        for pair in (whites, turn_total(whites[0], whites[1], ratio))
    ]


def _spun(trial: Trial, tally: Tally, component: int, sign: int) -> None:
    """Test c: turn the sky and the total noise by 90 degrees, under a fixed telescope and fixed defects."""
    patch, config, side = trial.patch, trial.config, trial.patch.tract.side
    if (
        config.noise_correction == "renoise"
        or len(patch.bands) > 1
        or patch.bands[0].model_stamps.shape[0] > 1
    ):
        raise ValueError("The spun design needs one band, one PSF, and a correction that turns no noise.")
    (band,), (dy, dx) = patch.bands, trial.rng.integers(side, size=2)
    noises = _spun_noise(
        band.noise_kernel,
        band.noise_shear,
        side,
        band.model_stamps.tobytes(),
        config.noise_correction,
        config.light_alpha,
        trial.bank.seed,
    )
    renderings = patch.render([(patch.sky, (0, 0)), (patch.sky.spun(side), (0, 0))])
    for rendering, fields, shift in zip(renderings, noises, ((dy, dx), (-dx, dy)), strict=True):
        tally.add(trial.measure(rendering, {band.name: [np.roll(f, shift, (0, 1)) for f in fields]}), 1 / 2)


def _true_correlations(rows: Columns, field: ShearField, border: int) -> np.ndarray:
    """Return xi_plus and xi_minus of the field itself, at the rows."""
    g = shear_at(field, rows["y"] + border, rows["x"] + border, np.zeros(1))
    g1, g2 = np.einsum("ijn,jn->in", sky_rotation(rows), [g.real, g.imag])
    truth = correlate("GG", sky_points(rows["ra"], rows["dec"], g1=g1, g2=g2), **_SEPARATIONS)
    return np.array([truth.xip, truth.xim])


def _field(trial: Trial, tally: Tally, component: int, sign: int) -> None:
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
    tally.add(measured, 1.0)
    truth = _true_correlations(measured.rows, field, patch.tract.cell_size)
    for sums in tally.sums.values():
        sums[TERMS["signal"]] += np.sum(truth * signal, axis=1)
        sums[TERMS["expected"]] += np.sum(truth**2 * response, axis=1)


DESIGNS: dict[str, Callable[[Trial, Tally, int, int], None]] = {
    "ladder": _ladder,
    "fixed masks": functools.partial(_ladder, fixed_masks=True),
    "spun": _spun,
    "field": _field,
}
"""Each adds one trial to a tally; the ladder takes the index of a component of shear, and a sign."""
