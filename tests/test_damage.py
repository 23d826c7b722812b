"""Damage costs only what it touches, and leaves a flag."""

import functools

import numpy as np
import pytest
from lsst.images import Box, Mask, MaskPlane, MaskSchema
from lsst.images.cells import CellCoadd, CellGridBounds, CellIJ, CellPointSpreadFunction
from lsst.pipe.base import NoWorkFound
from scenes import (
    TRACT,
    assert_same_tables,
    columns,
    make_task,
    measure,
    patch_coadds,
    psf_stamp,
    white_noise,
)

from lsst.meas.fpfs import CellFlag
from lsst.meas.fpfs.simulation.coadds import Tract, make_coadd

ZEROED = ["NO_DATA", "SATURATED", "INTERPOLATED", "COSMIC_RAY"]
MIDDLE, SPOT = np.s_[300:450, 300:450], np.s_[370:373, 380:383]


@functools.cache
def undamaged(bands):
    return measure(patch_coadds(bands))


def rebuilt(coadd, **changes):
    names = ("mask", "variance", "noise_realizations", "sky_projection", "psf", "patch", "band")
    return CellCoadd(coadd.image, **{name: getattr(coadd, name) for name in names} | changes)


def check_local(results, bands, flag):
    """Check that the middle cell has the flag, and that its neighbours' interiors are as they were."""
    rows, cells, before = columns(results.catalog), columns(results.cells), columns(undamaged(bands).catalog)
    assert CellFlag(cells["flags"][4]) & flag == flag
    assert not np.delete(cells["flags"], 4).any()
    assert all(np.isfinite(rows[name]).all() for name in rows if "fpfs" in name or "wsel" in name)
    assert all(np.isfinite(cells[name]).all() for name in cells if name.startswith("sum_"))

    def clear(rows):
        # A neighbour's margin holds the damage, and turning its noise carries that to another side.
        return (rows["cell_edge_distance"] > 20) & ((rows["cell_x"] != 2) | (rows["cell_y"] != 2))

    assert clear(before).sum() > 40
    for name in ("x", "y", "fpfs_e1", "fpfs_de2_dg2"):
        np.testing.assert_allclose(
            rows[name][clear(rows)], before[name][clear(before)], atol=1e-3, err_msg=name
        )
    return cells


def plane(coadd, name):
    return coadd.noise_realizations[0].array if name == "noise" else getattr(coadd, name).array


@pytest.mark.parametrize(
    ("name", "value"),
    [(name, value) for name in ("image", "variance", "noise") for value in (np.nan, np.inf, -1e30, 1e30)]
    + [("variance", 0), ("noise", 0)],
)
def test_bad_pixels(name, value):
    coadds = patch_coadds()
    plane(coadds["i"], name)[SPOT] = value
    cells = check_local(
        measure(coadds), "i", CellFlag.NOISE_HOLES if name == "noise" else CellFlag.BAD_PIXELS
    )
    assert cells["n_bad_pixels"][4] == cells["masked_fraction"][4] * 150**2 == (0 if name == "noise" else 9)
    assert cells["n_sources"][4] >= columns(undamaged("i").cells)["n_sources"][4] - 2


def fill(name, value):
    def damage(coadd):
        plane(coadd, name)[MIDDLE] = value
        return coadd

    return damage


def set_psf(stamp):
    def damage(coadd):
        coadd.psf._array[2, 2] = stamp
        return coadd

    return damage


def remove_cell(coadd):
    coadd = set_psf(np.nan)(fill("image", 0)(fill("variance", np.inf)(fill("noise", 0)(coadd))))
    coadd.mask[coadd.grid.bbox_of(CellIJ(2, 2))].set("NO_DATA")
    bounds = CellGridBounds(grid=coadd.grid, bbox=coadd.bbox, missing=frozenset({CellIJ(2, 2)}))
    return rebuilt(coadd, psf=CellPointSpreadFunction(coadd.psf._array, bounds))


def mask_cell(coadd):
    coadd.mask[coadd.grid.bbox_of(CellIJ(2, 2))].set("INTERPOLATED")
    return coadd


LOST_CELLS = [
    (remove_cell, CellFlag.NO_DATA),
    (mask_cell, CellFlag.MASKED),
    (fill("image", np.nan), CellFlag.MASKED | CellFlag.BAD_PIXELS),
    *[(fill("variance", value), CellFlag.BAD_VARIANCE) for value in (0, np.inf, 1e20, 1e-20)],
    (lambda coadd: fill("image", 0)(fill("variance", np.nan)(coadd)), CellFlag.BAD_VARIANCE),
    *[(set_psf(value), CellFlag.BAD_PSF) for value in (np.nan, np.inf, 0, -psf_stamp())],
    (set_psf(np.roll(psf_stamp(), 4, axis=1)), CellFlag.PSF_OFF_CENTRE),
    (set_psf(psf_stamp(6.0)), CellFlag.PSF_TOO_WIDE),
    (set_psf(1.0), CellFlag.PSF_TOO_WIDE),
]


@pytest.mark.parametrize(("damage", "flag"), LOST_CELLS)
def test_a_lost_cell(damage, flag):
    cells = check_local(measure({"i": damage(patch_coadds()["i"])}), "i", flag | CellFlag.NOT_MEASURED)
    assert cells["n_sources"][4] == cells["usable_area"][4] == 0


@pytest.mark.parametrize(("damage", "flag"), LOST_CELLS)
def test_a_band_lost_in_one_cell(damage, flag):
    coadds = patch_coadds("ir")
    # A far wider PSF would also make seams of the cell's edges.
    results = measure(coadds | {"r": damage(coadds["r"])}, artifact_masks=[])
    cells = check_local(results, "ir", flag | CellFlag.BAND_DROPPED)
    assert (cells["bands"][4], cells["i_weight"][4], cells["i_flags"][4]) == ("i", 1, 0)
    assert cells["sum_we1"][4] == pytest.approx(columns(undamaged("i").cells)["sum_we1"][4])
    rows = columns(results.catalog)
    np.testing.assert_array_equal(rows["r_flux_flag"], (rows["cell_x"] == 2) & (rows["cell_y"] == 2))


@pytest.mark.parametrize(
    "value",
    [
        0,
        np.nan,
        1e20,
        10 * white_noise(1, 150, 150),
        100 * white_noise(1, 150, 150),
        1e-3 * white_noise(1, 150, 150),
    ],
)
def test_a_bad_noise_plane_is_replaced(value):
    cells = check_local(
        measure({"i": fill("noise", value)(patch_coadds()["i"])}), "i", CellFlag.NOISE_REPLACED
    )
    assert cells["n_sources"][4] > 5


@pytest.mark.parametrize(("ratio", "reported"), [(0.88, True), (1.0, False), (1.12, True), (2.0, True)])
def test_a_noise_plane_at_the_wrong_level_is_reported(ratio, reported, caplog):
    coadds = patch_coadds()
    plane(coadds["i"], "noise")[:] *= ratio**0.5
    cells = columns(measure(coadds, rescale_noise=False).cells)
    assert np.all(cells["flags"] == reported * CellFlag.NOISE_LEVEL_MISMATCH)
    assert ("disagrees with the image's sky" in caplog.text) == reported
    assert cells["i_noise_ratio"].mean() == pytest.approx(ratio, rel=0.05)


@pytest.mark.parametrize("factor", [1 / 500, 1 / 16, 2, 100])
def test_a_wrong_variance_in_one_cell_is_overruled(factor):
    cells = check_local(
        measure({"i": fill("variance", factor)(patch_coadds()["i"])}), "i", CellFlag.VARIANCE_MISMATCH
    )
    np.testing.assert_allclose(cells["sigma_0"], columns(undamaged("i").cells)["sigma_0"], rtol=0.05)


def test_a_much_shallower_cell_is_reported_by_its_neighbours():
    coadd = patch_coadds()["i"]
    plane(coadd, "image")[:150, :150], plane(coadd, "noise")[:150, :150] = 5 * white_noise(1, 2, 150, 150)
    plane(coadd, "variance")[:150, :150] = 25
    assert columns(measure({"i": coadd}).cells)["flags"].tolist() == [CellFlag.SHALLOW_NEIGHBOUR] + [0] * 8


def test_images_smaller_than_the_patch_and_than_each_other():
    coadds = patch_coadds("ir")
    results = measure(
        {"i": coadds["i"][Box.factory[-150:600, -150:300]], "r": coadds["r"][Box.factory[-20:290, -150:300]]}
    )
    cells = columns(results.cells)
    assert cells["bands"].tolist() == ["r,i", "r,i", "", "r,i", "r,i", "", "i", "i", ""]
    assert np.all(cells["flags"][2::3] == CellFlag.NO_DATA | CellFlag.NOT_MEASURED)
    assert cells["masked_fraction"][3] == pytest.approx(10 / 150)
    assert cells["n_sources"][0] == columns(undamaged("ir").cells)["n_sources"][0]


@pytest.mark.parametrize(
    ("names", "dtype"),
    [
        (["DETECTED", None, "COSMIC_RAY", "SATURATED", "NO_DATA", "INTERPOLATED"], np.uint8),
        ([f"P{n}" for n in range(20)] + ["SAT", "INTRP", "NO_DATA", "CR", "DETECTED"], np.uint8),
        (["DETECTED", "CR", "SAT", "INTRP", "NO_DATA"], np.int32),
        (["DETECTED", "COSMIC_RAY"], np.uint16),
    ],
)
def test_mask_planes_go_by_name(names, dtype):
    stripe, coadd = np.indices((750, 750))[1] % 100 == 0, patch_coadds()["i"]
    mask = Mask(
        0, schema=MaskSchema([name and MaskPlane(name, "") for name in names], dtype), bbox=coadd.bbox
    )
    mask.set("DETECTED")
    mask.set("CR" if "CR" in names else "COSMIC_RAY", stripe)
    coadd.mask.set("COSMIC_RAY", stripe)
    results = measure({"i": rebuilt(coadd, mask=mask)}, mask_planes=ZEROED)
    assert_same_tables(results.catalog, measure({"i": coadd}, mask_planes=ZEROED).catalog)
    assert np.all(columns(results.cells)["flags"] == (CellFlag.MASK_PLANES_ABSENT if len(names) == 2 else 0))
    assert columns(results.cells)["n_masked_sources"].sum() > 0


def test_a_patch_with_no_sources_has_the_full_schema():
    sky, noise = white_noise(1, 2, 750, 750)
    results = measure({"i": make_coadd(TRACT, 0, "i", sky, 1.0, noise, psf_stamp())})
    assert (len(results.catalog), len(results.cells)) == (0, 9)
    assert results.catalog.schema.equals(make_task().schema)


@pytest.mark.parametrize("name", ["image", "variance", "psf", "mask"])
def test_a_patch_with_nothing_usable(name):
    coadds = patch_coadds()
    if name == "variance":
        plane(coadds["i"], name)[:] = np.inf
    elif name == "mask":
        coadds["i"].mask.set("NO_DATA")
    else:
        (coadds["i"].psf._array if name == "psf" else plane(coadds["i"], name))[:] = np.nan
    with pytest.raises(NoWorkFound, match=r"MASKED|BAD_"):
        measure(coadds)


def test_coadds_that_do_not_belong_are_refused():
    with pytest.raises(NoWorkFound, match="no coadd"):
        measure(patch_coadds("y"))
    with pytest.raises(ValueError, match="differ in skymap, tract"):
        measure(patch_coadds("r") | patch_coadds("i", Tract(cells=3, id=9814)))
    with pytest.raises(ValueError, match="says that it is 'r'"):
        measure({"i": patch_coadds("r")["r"]})
    coadd = patch_coadds()["i"]
    with pytest.raises(ValueError, match="limit of 255"):
        measure({"i": rebuilt(coadd, psf=CellPointSpreadFunction(np.ones((5, 5, 301, 301)), coadd.bounds))})
    huge = coadd.patch.model_copy(update={"inner_bbox": Box.from_shape((30000, 30000))})
    with pytest.raises(ValueError, match="limit of 16384"):
        measure({"i": rebuilt(coadd, patch=huge)})
