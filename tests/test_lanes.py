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
    from lsst.meas.fpfs.kernels import fft, lanes, transposes

strip = np.load(sys.argv[2])
block = np.zeros((16, 20), dtype=np.float32)
numba.njit(lambda source, target: transposes.transpose(source, 35, 32, target, 302, -20))(strip, block)
numba.njit(fft.forward.py_func)(strip, fft.plan_fft(len(strip)))
np.savez(sys.argv[3], part=lanes.PART, block=block, strip=strip)
"""


@pytest.mark.slow
def test_transpose_and_fft(tmp_path):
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
