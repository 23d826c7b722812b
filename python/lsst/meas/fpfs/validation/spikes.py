"""A control variate for the spikes in the detection response.

The detection weight w_d switches on over a strip of sub-pixel positions whose
width goes as 1 / (S/N). So the term T = e w_s dw_d/dgamma of the response is
nearly always zero, and now and then in the thousands; those rows make most of
a bias test's variance.

Sources lie at random sub-pixel positions, so the sum of T over the pixels has
the same expectation as its integral over the plane. The integral, taken here
by sampling the task's own fields between the pixels, has no spikes. The control
is the integral minus the sum, and its expectation is zero.
"""

from __future__ import annotations

__all__ = ["ProbedTask"]

from typing import Any

import numpy as np

from ..estimator.cell import CellEstimator
from ..estimator.detection import smoothstep
from ..estimator.modes import linear_modes, make_stencils
from ..estimator.sheared import Sheared
from ..estimator.weights import shear_columns
from ..estimator.window import Window
from ..kernels.jit import inline, kernel
from ..kernels.lanes import WIDTH, load, store, zero
from ..kernels.memory import aligned_zeros
from ..tasks.config import FpfsShearConfig
from ..tasks.shear import FpfsShearTask

_PHASES = 4096
_SAMPLES_PER_SNR = 0.35
_MAX_SAMPLES = 20_000
_GOLDEN = (5**0.5 - 1) / 2


@inline
def _may_hold_peak(smooth: np.ndarray, y: int, x: int, dy: int, dx: int, slack: float) -> bool:
    """Say whether the slope along (dy, dx) can come near zero within this pixel.

    The bound is twice what a quadratic needs: blends are far from one, and a missed point biases the control.
    """
    before, here, after = smooth[y - dy, x - dx], smooth[y, x], smooth[y + dy, x + dx]
    twist = (smooth[y + 1, x + 1] + smooth[y - 1, x - 1] - smooth[y + 1, x - 1] - smooth[y - 1, x + 1]) / 4
    return bool(max(before, after) - here < abs(before + after - 2 * here) + abs(twist) + slack)


@inline
def _first_layer(
    values: np.ndarray,
    y: int,
    x: int,
    taps_y: np.ndarray,
    taps_x: np.ndarray,
    lines: np.ndarray,
    q_min: float,
    omega_q: float,
) -> float:
    """Evaluate w_q between the pixels; the taps have two zeros at each end."""
    width, count = values.shape[1], len(taps_y) - 2
    above = middle = below = zero()
    for tap in range(count):
        row = load(values, (y + tap) * width + x)
        above = above + row * taps_y[tap + 2]
        middle = middle + row * taps_y[tap + 1]
        below = below + row * taps_y[tap]
    store(lines, 0, middle - above)
    store(lines, WIDTH, middle - below)
    up = down = left = right = np.float32(-q_min)
    for tap in range(count):
        up += lines[tap] * taps_x[tap + 1]
        down += lines[WIDTH + tap] * taps_x[tap + 1]
    if min(up, down) <= -omega_q:
        return 0.0
    store(lines, 0, middle)
    for tap in range(count):
        left += lines[tap] * (taps_x[tap + 1] - taps_x[tap + 2])
        right += lines[tap] * (taps_x[tap + 1] - taps_x[tap])
    return (
        smoothstep(up / omega_q)
        * smoothstep(down / omega_q)
        * smoothstep(left / omega_q)
        * smoothstep(right / omega_q)
    )


@kernel
def _find_switches(
    values: np.ndarray,
    smooth: np.ndarray,
    size: int,
    taps: np.ndarray,
    jitter: tuple[float, float],
    sigma_0: float,
    m00_floor: float,
    q_min: float,
    omega_q: float,
    w_range: tuple[float, float],
    lines: np.ndarray,
    out: np.ndarray,
) -> int:
    """Sample pixels near peaks on a lattice; list (y, x, two phases, lattice size) where w_d is switching."""
    count = 0
    for y in range(size):
        for x in range(size):
            value = smooth[y + 1, x + 1]
            if value < 0.85 * m00_floor:
                continue
            slack = max(omega_q - q_min, 0.0) + 0.01 * value
            if not (
                _may_hold_peak(smooth, y + 1, x + 1, 0, 1, slack)
                and _may_hold_peak(smooth, y + 1, x + 1, 1, 0, slack)
            ):
                continue
            samples = min(int(_SAMPLES_PER_SNR * value / sigma_0) + 1, _MAX_SAMPLES)
            for n in range(samples):
                phase_y = int((n + jitter[0]) / samples * _PHASES)
                phase_x = int((n * _GOLDEN + jitter[1]) % 1 * _PHASES)
                weight = _first_layer(values, y, x, taps[phase_y], taps[phase_x], lines, q_min, omega_q)
                if w_range[0] < weight < w_range[1]:
                    if count == len(out):
                        return -1
                    out[count, 0], out[count, 1], out[count, 4] = y, x, samples
                    out[count, 2], out[count, 3] = phase_y, phase_x
                    count += 1
    return count


class _ProbedEstimator(CellEstimator):
    """Measures as its parent does, and notes the points of the control."""

    def __init__(
        self, band_count: int, window: Window, config: FpfsShearConfig, rng: np.random.Generator
    ) -> None:
        super().__init__(band_count, window, config)
        self._rng, self.sigma = rng, window.sigma
        self._m00_floor = config.snr_min - config.omega_snr
        self._q_min, self._omega_q = config.q_min, config.omega_q
        self._w_range = (config.w_min - config.omega_d, config.w_min + config.omega_d)
        self._stencils = make_stencils(window.sigma, np.arange(_PHASES) / _PHASES - 0.5)
        self._taps = np.pad(self._stencils[:, 0], [(0, 0), (2, 2)])
        self._lines, self._switches = aligned_zeros(2 * WIDTH), np.empty((100_000, 5), dtype=np.int64)
        self.points: list[tuple[np.ndarray, ...]] = []

    def _find_peaks(self, masked: np.ndarray, sigma_0: float, sigma_q: float) -> np.ndarray:
        peaks = super()._find_peaks(masked, sigma_0, sigma_q)
        count = _find_switches(
            self._combined[0],
            self._finder.smooth,
            self._window.cell_size,
            self._taps,
            (self._rng.random(), self._rng.random()),
            sigma_0,
            self._m00_floor * sigma_0,
            self._q_min * sigma_q,
            self._omega_q * sigma_q,
            self._w_range,
            self._lines,
            self._switches,
        )
        if count < 0:
            raise RuntimeError("A cell has more points of the control variate than there is room for.")
        switches = self._switches[:count]
        pixels = np.concatenate([switches[:, :2], peaks])
        phases = np.concatenate([switches[:, 2:4], np.full_like(peaks, _PHASES // 2)])
        shares = np.concatenate([1 / switches[:, 4], np.full(len(peaks), -1.0)])
        mask_values = self._smoother.evaluate(masked, self._window.margin, pixels, self._max_mask_value)[0]
        derivatives = self._sampler.for_shapes(self._combined, pixels, self._stencils[phases])
        self.points.append((derivatives, shares, mask_values, np.full((len(pixels), 2), (sigma_0, sigma_q))))
        return peaks


class ProbedTask(FpfsShearTask):
    """The production task, with the same outputs, which also yields the control for each run on one core."""

    def __init__(self, rng: np.random.Generator, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self._rng = rng
        self._estimator: _ProbedEstimator | None = None

    def _new_estimator(self, band_count: int, window: Window) -> CellEstimator:
        self._estimator = self._estimator or _ProbedEstimator(band_count, window, self.config, self._rng)
        return self._estimator

    def take_controls(self) -> dict[str, np.ndarray]:
        """Return the last run's control as catalog rows, which have a response but no weight."""
        assert self._estimator is not None
        derivatives, shares, mask_values, sigmas = map(
            np.concatenate, zip(*self._estimator.points, strict=True)
        )
        self._estimator.points.clear()
        modes = linear_modes(derivatives, self._estimator.sigma)
        frozen = {
            name: Sheared(mode.value, 0 * mode.response)
            for name, mode in modes._asdict().items()
            if name != "q"
        }
        rows = shear_columns(modes._replace(**frozen), sigmas[:, 0], sigmas[:, 1], self.config)
        shares = shares * (mask_values <= self.config.max_mask_value)
        weights = {
            "wsel": 0 * shares,
            "dwsel_dg1": shares * rows["dwsel_dg1"],
            "dwsel_dg2": shares * rows["dwsel_dg2"],
        }
        return rows | weights | {"mask_value": mask_values}
