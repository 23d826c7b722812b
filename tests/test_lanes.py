"""The vector lanes at the width of a part that this processor, and so every other test, does not use."""

import subprocess
import sys

import numpy as np
import pytest

from lsst.meas.fpfs.kernels import lanes
from lsst.meas.fpfs.kernels.fft import plan_fft

# The width is fixed at import. The functions are compiled afresh, since the cache has this processor's.
PROGRAM = """
import sys
from unittest import mock

import numba
import numpy as np

numba.njit(lambda: 0)()  # The compiler must first learn what the processor really has.
with mock.patch.object(numba.config, "CPU_FEATURES", sys.argv[1]):
    from lsst.meas.fpfs.estimator.aperture import Aperture, sample_aperture
    from lsst.meas.fpfs.kernels import fft, lanes, transposes

strip = np.load(sys.argv[2])
block, tables = np.zeros((16, 20), dtype=np.float32), np.zeros((1, 1, 2, 3, 3), dtype=np.float32)
modes, steps = strip[:64].reshape(1, 2, 2, 8, 2, 32), np.power(np.arange(32) / 8, [[1], [2]]).astype("f4")
waves = np.zeros((1, 2, 4, 32), dtype=np.float32)
aperture = Aperture(modes, 72, 0, -1, steps, waves)
numba.njit(sample_aperture.py_func)(aperture, np.array([[3, 5]]), np.zeros((1, 2)), tables)
numba.njit(lambda source, target: transposes.transpose(source, 35, 32, target, 302, -20))(strip, block)
numba.njit(fft.forward.py_func)(strip, fft.plan_fft(len(strip)))
np.savez(sys.argv[3], part=lanes.PART, block=block, strip=strip, tables=tables)
"""


@pytest.mark.slow
def test_transpose_fft_and_aperture(tmp_path):
    features, part = ("+avx2,-avx512f", 8) if lanes.PART == 16 else ("+avx2,+avx512f", 16)
    strip = np.random.default_rng(0).standard_normal((72, 32), dtype=np.float32)
    np.save(tmp_path / "in.npy", strip)
    subprocess.run(
        [sys.executable, "-c", PROGRAM, features, tmp_path / "in.npy", tmp_path / "out.npz"], check=True
    )
    found = np.load(tmp_path / "out.npz")
    assert found["part"] == part
    np.testing.assert_array_equal(found["block"], np.pad(strip[1:17, 3:19].T[::-1], ((0, 0), (2, 2))))
    expected = np.fft.fft(strip[:, :16] + 1j * strip[:, 16:].astype(float), axis=0)
    transformed = (found["strip"][:, :16] + 1j * found["strip"][:, 16:])[plan_fft(72).row_of]
    np.testing.assert_allclose(transformed, expected, atol=5e-5)

    # By field, kx, cosine or sine in x, and ky.
    modes = (strip[:64, :16] + 1j * strip[:64, 16:]).reshape(2, 2, 8, 2, 16).transpose(0, 2, 3, 1, 4)
    kx, ky, order = np.arange(8), np.arange(32), np.arange(3)[:, None]
    along_x = (1j * kx / 8) ** order * np.exp(2j * np.pi * 5 * kx / 72)
    along_y = (1j * ky / 8) ** order * np.exp(2j * np.pi * 3 * ky / 72) * np.where(ky, 2, 1)
    waves = np.stack([along_x.real, along_x.imag], axis=-1)
    expected = np.einsum("fxsy,axs,by->fab", modes.reshape(2, 8, 2, 32), waves, along_y).real
    np.testing.assert_allclose(found["tables"][0, 0], expected * (order + order.T <= 2), atol=1e-3)
