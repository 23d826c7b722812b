"""What the adapters for afw's coadds do without afw; test_stack_*.py have the rest."""

import dataclasses

import numpy as np
import pytest
from lsst.images import Box
from lsst.pipe.base import Pipeline
from scenes import ROOT, columns, measure, patch_coadds, psf_stamp

from lsst.meas.fpfs import CellFlag
from lsst.meas.fpfs.readers.cell_coadd import as_arrays
from lsst.meas.fpfs.readers.legacy import cut_into_cells


def cut(coadd, inner, psf_at):
    return {"i": dataclasses.replace(as_arrays(coadd), inner_box=inner, **cut_into_cells(inner, psf_at))}


def test_cutting_into_cells():
    coadd, asked = patch_coadds(noise=False)["i"], []

    def psf_at(y, x):
        asked.append((y, x))
        return None if min(y, x) > 300 else np.pad(psf_stamp(), 3 * (x > 150))

    results, expected = measure(cut(coadd, coadd.patch.inner_bbox, psf_at)), measure({"i": coadd}).catalog
    assert asked == [(y, x) for y in (74.5, 224.5, 374.5) for x in (74.5, 224.5, 374.5)]
    assert CellFlag.BAD_PSF in CellFlag(columns(results.cells)["flags"][8])
    np.testing.assert_allclose(
        results.catalog["fpfs_e1"], expected["fpfs_e1"][: len(results.catalog)], atol=1e-5
    )
    assert 50 < len(results.catalog) < len(expected)


def test_cells_fit_a_patch_of_another_size():
    coadds = cut(patch_coadds()["i"], Box.from_shape((320, 320)), lambda y, x: psf_stamp())
    np.testing.assert_allclose(measure(coadds).cells["usable_area"], [(160 * 0.2 / 60) ** 2] * 4, rtol=1e-5)
    with pytest.raises(ValueError, match="an afw coadd carries no backgrounds"):
        measure(coadds, background="object")


@pytest.mark.parametrize(
    ("image_type", "storage_class"),
    [("future", "CellCoadd"), ("legacy", "MultipleCellCoadd"), ("exposure", "ExposureF")],
)
def test_connections(image_type, storage_class):
    pipeline = Pipeline.from_uri(f"{ROOT}/pipelines/shear.yaml")
    pipeline.addConfigOverride("fpfsShear", "image_type", image_type)
    inputs = pipeline.to_graph().tasks["fpfsShear"].inputs
    assert inputs["coadds"].storage_class_name == storage_class
    assert ("sky_map" in inputs) == (image_type != "future")
