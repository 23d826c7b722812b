"""The adapters for afw's coadds. Those that need afw run only in Rubin's full stack."""

import numpy as np
import pytest
from lsst.images import YX, Box, MaskedImage, get_legacy_deep_coadd_mask_planes
from lsst.pipe.base import Pipeline
from scenes import ROOT, TRACT, assert_same_tables, columns, measure, patch_coadds, psf_stamp

from lsst.meas.fpfs import CellFlag
from lsst.meas.fpfs.readers.legacy import cut_into_cells, from_exposure, from_multiple_cell_coadd


def as_masked_image(coadd):
    return MaskedImage(coadd.image, mask=coadd.mask, variance=coadd.variance)


def test_cutting_into_cells():
    coadd, asked = patch_coadds(noise=False)["i"], []

    def psf_at(y, x):
        asked.append((y, x))
        return None if min(y, x) > 300 else np.pad(psf_stamp(), 3 * (x > 150))

    cut = cut_into_cells(as_masked_image(coadd), psf_at, "i", 0, YX(0, 0), coadd.patch.inner_bbox)
    assert asked == [(y, x) for y in (74.5, 224.5, 374.5) for x in (74.5, 224.5, 374.5)]
    results, expected = measure({"i": cut}), measure({"i": coadd}).catalog
    assert CellFlag.BAD_PSF in CellFlag(columns(results.cells)["flags"][8])
    np.testing.assert_allclose(
        results.catalog["fpfs_e1"], expected["fpfs_e1"][: len(results.catalog)], atol=1e-5
    )
    assert 50 < len(results.catalog) < len(expected)


def test_cells_fit_a_patch_of_another_size():
    image = as_masked_image(patch_coadds()["i"])[Box.factory[-100:420, -100:420]]
    cut = cut_into_cells(image, lambda y, x: psf_stamp(), "i", 0, YX(0, 0), Box.from_shape((320, 320)))
    np.testing.assert_allclose(
        measure({"i": cut}).cells["usable_area"], [(160 * 0.2 / 60) ** 2] * 4, rtol=1e-5
    )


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


@pytest.fixture
def tract_info():
    pytest.importorskip("lsst.afw.image", reason="afw is only in Rubin's full stack")
    from lsst.skymap.discreteSkyMap import DiscreteSkyMap

    config = DiscreteSkyMap.ConfigClass()
    config.update(raList=[150.0], decList=[2.0], radiusList=[0.1], pixelScale=0.2)
    config.tractBuilder.name = "cells"
    config.tractBuilder["cells"].update(numCellsPerPatchInner=TRACT.cells, cellBorder=0)
    return DiscreteSkyMap(config)[0]


def test_exposure(tract_info):
    from lsst.afw.detection import GaussianPsf
    from lsst.afw.image import ExposureF, PhotoCalib

    box = Box.from_legacy(tract_info[0].getOuterBBox())
    exposure = ExposureF(box.to_legacy(), tract_info.getWcs())
    exposure.image.array[:] = patch_coadds()["i"].image[box].array / 2
    exposure.variance.array[:] = 0.25
    exposure.setPhotoCalib(PhotoCalib(2.0))
    exposure.setPsf(GaussianPsf(35, 35, 1.7))
    coadd = from_exposure(exposure, tract_info, "test", 0, "i")
    np.testing.assert_allclose(coadd.image.array, 2 * exposure.image.array)
    results = measure({"i": coadd})
    assert len(results.catalog) > 50
    np.testing.assert_allclose(results.cells["psf_size"], 1.7 * 0.2, rtol=1e-3)


def test_multiple_cell_coadd(tract_info):
    import lsst.cell_coadds as cc
    from lsst.skymap import Index2D

    coadd = patch_coadds()["i"]
    identifiers = {"skymap": coadd.skymap, "tract": coadd.tract, "patch": Index2D(x=0, y=0), "band": "i"}
    common = cc.CommonComponents(
        units=cc.CoaddUnits.nJy,
        wcs=coadd.sky_projection.to_legacy(),
        band="i",
        identifiers=cc.PatchIdentifiers(**identifiers),
    )
    cells = []
    for index in coadd.bounds.cell_indices():
        part = coadd[coadd.grid.bbox_of(index)]
        image = as_masked_image(part).to_legacy(plane_map=get_legacy_deep_coadd_mask_planes())
        planes = cc.OwnedImagePlanes(
            image=image.image,
            mask=image.mask,
            variance=image.variance,
            noise_realizations=[part.noise_realizations[0].to_legacy()],
        )
        cells.append(
            cc.SingleCellCoadd(
                planes,
                psf=coadd.psf[index].to_legacy(),
                inner_bbox=part.bbox.to_legacy(),
                common=common,
                inputs={},
                identifiers=cc.CellIdentifiers(**identifiers, cell=index.to_legacy()),
            )
        )
    legacy = cc.MultipleCellCoadd(
        cells,
        coadd.grid.to_legacy(),
        outer_cell_size=coadd.grid.cell_shape.to_legacy_int_extent(),
        psf_image_size=coadd.psf.kernel_bbox.shape.to_legacy_int_extent(),
        common=common,
    )
    names = ["x", "y", "wsel", "fpfs_e1"]
    converted = measure({"i": from_multiple_cell_coadd(legacy, tract_info)}).catalog
    assert_same_tables(converted.select(names), measure({"i": coadd}).catalog.select(names))
