"""Reduced shear at any strength."""

import numpy as np
import pytest
from catalogs import ring_rows, table

from lsst.meas.fpfs.analysis import mean_shear, tangential_shear


def in_cells(rows):
    place = np.arange(len(rows["wsel"]))
    return rows | {"x": place // 24 * 150, "y": 0 * place}


@pytest.mark.parametrize("shear", [0.0, 0.02, -0.3j, 0.24 + 0.32j, 0.8])
def test_the_exact_mean_is_right_at_any_strength(shear):
    rows = in_cells(ring_rows([shear] * 3))
    exact = mean_shear(rows, exact=True)
    np.testing.assert_allclose(exact.shear, [shear.real, shear.imag], atol=1e-8)
    assert np.all(exact.error < 1e-8)
    assert (abs(complex(*mean_shear(rows).shear) - shear) > 0.01) == (abs(shear) > 0.1)


def test_the_exact_mean_refuses_what_it_cannot_do():
    rows = in_cells(ring_rows(0.1))
    older = {name: values for name, values in rows.items() if name != "is_maximum"}
    for pixels in (older, rows | {"is_maximum": ~rows["is_maximum"]}):
        with pytest.raises(ValueError, match='detection="maxima"'):
            mean_shear(pixels, exact=True)
    with pytest.raises(ValueError, match="No shear gives"):
        mean_shear(rows | {"fpfs_e2": rows["fpfs_e2"] + 0.9}, exact=True)


@pytest.mark.parametrize("parity", [1, -1])
def test_a_rotated_frame_solves_with_the_whole_matrix(parity):
    grid = {"fpfs_de1_dg1": 0.47, "fpfs_de2_dg2": 0.5, "fpfs_e1": [0.047] * 2, "fpfs_e2": 0.01}
    shear = mean_shear(table(**grid, sky_angle=22.5, sky_parity=parity), frame="sky").shear
    assert complex(*shear) == pytest.approx((0.1 + 0.02j * parity) * np.exp(0.25j * np.pi))


def test_the_tangential_shear_is_exact_on_part_of_a_circle():
    pytest.importorskip("treecorr")
    radius, angle = np.repeat([0.5, 1.0, 2.0], 3), np.tile([0.2, 0.9, 2.1], 3)
    rows = ring_rows(-0.2 / radius * np.exp(2j * angle))
    west, north = np.repeat(radius * [np.cos(angle), np.sin(angle)], 24, axis=1) / 60
    rows = in_cells(rows) | {"ra": 10 - west, "dec": north, "sky_angle": 0 * west, "sky_parity": 0 * west + 1}
    bins = {"min_sep": 0.35, "max_sep": 2.8, "nbins": 3}
    profile = tangential_shear(rows, 10.0, 0.0, **bins)
    np.testing.assert_allclose(profile["gamma_t"], [0.4, 0.2, 0.1], rtol=1e-5)
    np.testing.assert_allclose(profile["gamma_x"], 0, atol=1e-5)
    assert tangential_shear(rows, 10.0, 0.0, exact=False, **bins)["gamma_t"][0] > 0.45
    absurd = tangential_shear(rows | {"fpfs_e1": rows["fpfs_e1"] * 9}, 10.0, 0.0, **bins)[0]
    assert [absurd["gamma_t"], absurd["error"]] == [1, np.inf]


@pytest.mark.slow
def test_the_error_of_a_strong_shear_includes_the_noise_of_the_response():
    pytest.importorskip("treecorr")
    rng, pulls = np.random.default_rng(0), []
    north = {"ra": 10.0, "dec": rng.uniform(0.01, 0.02, 1000)}
    for _ in range(60):
        r11, r12, r21, r22 = rng.normal(0, 1, (4, 1000)) + np.array([[0.4], [0], [0], [0.4]])
        responses = {"fpfs_de1_dg1": r11, "fpfs_de1_dg2": r12, "fpfs_de2_dg1": r21, "fpfs_de2_dg2": r22}
        e1, e2 = rng.normal(0, 0.1, (2, 1000))
        rows = table(**north, **responses, fpfs_e1=e1 + 0.4 * 0.2 / 1.04, fpfs_e2=e2)
        (ring,) = tangential_shear(rows, 10.0, 0.0, min_sep=0.5, max_sep=1.5, nbins=1, num_threads=1)
        pulls.append((ring["gamma_t"] - 0.2) / ring["error"])
    assert 0.75 < np.std(pulls) < 1.25
