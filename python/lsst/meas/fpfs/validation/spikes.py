"""A control variate for the spikes in the detection response.

The detection weight w_d switches on over a strip of sub-pixel positions whose
width goes as 1 / (S/N). So the term T = e w_s dw_d/dgamma of the response is
nearly always zero, and now and then in the thousands; those detections make most of
a bias test's variance.

Sources lie at random sub-pixel positions, so the sum of T over the pixels has
the same expectation as its integral over the plane. The integral, taken here
by sampling the task's own fields between the pixels, has no spikes. The control
is the integral minus the sum, and its expectation is zero.
"""

from __future__ import annotations

__all__ = ["ControlVariate"]

import numpy as np

from ..estimator.config import EstimatorConfig
from ..estimator.detection import find_peaks, new_peak_finder, smoothstep
from ..estimator.fields import CellFields
from ..estimator.modes import PIXEL_ORDERS, linear_modes, sample_modes
from ..estimator.sheared import Sheared
from ..estimator.stencils import TAP_COUNT, make_stencils
from ..estimator.weights import shear_columns
from ..estimator.window import Scratch, Window
from ..kernels.jit import inline, kernel
from ..kernels.lanes import WIDTH, load, store, zero
from ..kernels.memory import aligned_zeros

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


class _Tools:
    """What the control needs for one kernel."""

    def __init__(self, window: Window, config: EstimatorConfig) -> None:
        self.finder = new_peak_finder(window, config, Scratch(window))
        self.peaks = np.empty((window.cell_size**2, 2), dtype=np.int64)
        stencils = make_stencils(window.sigma, np.arange(_PHASES) / _PHASES - 0.5)
        self.taps = np.pad(stencils[:, 0, :TAP_COUNT], [(0, 0), (2, 2)])


class ControlVariate:
    """An observer for `measure_patch`, on one thread, that notes the points of the control."""

    def __init__(self, config: EstimatorConfig, rng: np.random.Generator) -> None:
        self._config, self._rng = config, rng
        self._tools: dict[Window, _Tools] = {}
        self._lines, self._switches = aligned_zeros(2 * WIDTH), np.empty((100_000, 5), dtype=np.int64)
        self._points: list[tuple[np.ndarray, ...]] = []

    def __call__(self, fields: CellFields, mask: np.ndarray, cell: object) -> None:
        config, window, sigma_0, sigma_q = (
            self._config,
            fields.window,
            fields.noise.sigma_0,
            fields.noise.sigma_q,
        )
        if window not in self._tools:
            self._tools[window] = _Tools(window, config)
        tools = self._tools[window]
        peaks = tools.peaks[
            : find_peaks(tools.finder, fields.combined[0], (sigma_0, sigma_q), (1.0, 1.0), tools.peaks)
        ]
        count = _find_switches(
            fields.combined[0],
            tools.finder.smooth,
            window.cell_size,
            tools.taps,
            (self._rng.random(), self._rng.random()),
            sigma_0,
            (config.snr_min - config.omega_snr) * sigma_0,
            config.q_min * sigma_q,
            config.omega_q * sigma_q,
            (config.w_min - config.omega_d, config.w_min + config.omega_d),
            self._lines,
            self._switches,
        )
        if count < 0:
            raise RuntimeError("A cell has more points of the control variate than there is room for.")
        switches = self._switches[:count]
        pixels = np.concatenate([switches[:, :2], peaks])
        phases = np.concatenate([switches[:, 2:4], np.full_like(peaks, _PHASES // 2)])
        shares = np.concatenate([1 / switches[:, 4], np.full(len(peaks), -1.0)])
        derivatives = sample_modes(
            fields.combined, pixels, phases / _PHASES - 0.5, window.sigma, PIXEL_ORDERS
        )
        scales = np.full((len(pixels), 3), (window.sigma, sigma_0, sigma_q))
        self._points.append((derivatives, shares, mask[pixels[:, 0], pixels[:, 1]], scales))

    def take_rows(self) -> dict[str, np.ndarray]:
        """Return the control since the last call, as detections that have a response but no weight."""
        derivatives, shares, mask_values, scales = map(np.concatenate, zip(*self._points, strict=True))
        self._points.clear()
        sigma, sigma_0, sigma_q = scales.T
        modes = linear_modes(derivatives, sigma)
        frozen = {
            name: Sheared(mode.value, 0 * mode.response)
            for name, mode in modes._asdict().items()
            if name != "q"
        }
        rows = shear_columns(modes._replace(**frozen), sigma_0, sigma_q, self._config)
        shares = shares * (mask_values <= self._config.max_mask_value)
        weights = {
            "wsel": 0 * shares,
            "dwsel_dg1": shares * rows["dwsel_dg1"],
            "dwsel_dg2": shares * rows["dwsel_dg2"],
        }
        return rows | weights | {"mask_value": mask_values, "share": shares}
