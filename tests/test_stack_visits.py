"""From visits to shear by Rubin's own tasks and pipetask. ./run test-stack runs it."""

import copy
import subprocess

import numpy as np
import pytest

pytest.importorskip("lsst.drp.tasks", reason="it is only in Rubin's full stack; see ./run test-stack")

import galsim
import yaml
from lsst.daf.butler import DatasetType
from lsst.meas.base import SkyMapIdGeneratorConfig
from rubin_visits import COADD, SKYMAP, Field, Source, lensed

from lsst.meas.fpfs import FpfsShearConfig, FpfsShearTask
from lsst.meas.fpfs.analysis import mean_shear
from lsst.meas.fpfs.readers.legacy import from_multiple_cell_coadd
from lsst.meas.fpfs.schema.felis import felis_yaml

SHEAR, RELEASE = np.array([0.02, -0.02]), 5
GRID = np.arange(-5, 5) * 8.6 + 4.3  # In arcseconds; the patch is 90 across.


def ring_test():
    """Return stars, and galaxies in fours whose shapes cancel."""
    sources, shapes = [], iter(range(1000))
    for j, y in enumerate(GRID):
        for i, x in enumerate(GRID):
            if i % 5 == 2 + 2 * (j % 2):
                sources.append(Source(x, y, galsim.DeltaFunction(flux=1e5), 96))
                continue
            number = next(shapes)
            disc = galsim.Exponential(half_light_radius=0.4 + 0.1 * (number // 4 % 4), flux=5e4)
            sources.append(Source(x, y, disc.shear(g=0.2, beta=45 * number * galsim.degrees)))
    return sources


@pytest.fixture(scope="module")
def field(tmp_path_factory):
    return Field(tmp_path_factory.mktemp("visits") / "repo", cells=3, visits=3, noise=1.0)


def observe(field, shear):
    sources = lensed(ring_test(), *shear)
    warps = [field.warp(v, v.draw(sources) + v.sky_noise(1) + v.cosmic_rays(1), 1) for v in field.visits]
    return field.coadd(warps)


@pytest.fixture(scope="module")
def coadd(field):
    return observe(field, SHEAR)


def pipetask(field, collection, *options):
    command = [
        "pipetask",
        "run",
        "-b",
        str(field.root),
        "-i",
        f"{collection},skymaps",
        "--register-dataset-types",
    ]
    done = subprocess.run([*command, "-o", f"{collection}_out", *options], text=True, capture_output=True)
    assert done.returncode == 0, done.stderr[-5000:]
    field.butler.registry.refresh()
    return field.butler.clone(collections=f"{collection}_out")


@pytest.fixture(scope="module")
def outputs(field, coadd):
    field.put(coadd, "cells")
    pipeline = "eups://meas_fpfs/pipelines/drp.yaml#step5-fpfs-tracts"
    return pipetask(field, "cells", "-p", pipeline, "-c", f"fpfsShear:release_id={RELEASE}")


@pytest.fixture(scope="module")
def catalog(field, outputs):
    return outputs.get("object_fpfs_all", field.place)


def test_the_shear_is_recovered(field, catalog):
    field.put(observe(field, -SHEAR), "opposite")
    outputs = pipetask(field, "opposite", "-p", "eups://meas_fpfs/pipelines/drp.yaml#catalogs")
    catalogs = catalog, outputs.get("object_fpfs_all", field.place)
    plus, minus = (mean_shear(own, exact=True).shear for own in catalogs)
    np.testing.assert_allclose((plus - minus) / (2 * SHEAR), 1, atol=0.005)
    # The 20 stars and the three Piff fits each leave a few parts in 10,000.
    np.testing.assert_allclose((plus + minus) / 2, 0, atol=1e-3)


def test_each_galaxy_is_found_where_it_was_drawn(field, catalog):
    found = np.array(catalog["x_centroid"]) + 1j * np.array(catalog["y_centroid"])
    for x, y, profile, _ in lensed(ring_test(), *SHEAR):
        if profile.flux < 6e4:
            assert np.abs(found - complex(*field.centre) - complex(x, y) / 0.2).min() < 0.1
    ra, dec = field.tract.getWcs().pixelToSkyArray(found.real, found.imag, degrees=True)
    np.testing.assert_allclose([catalog["ra"], catalog["dec"]], [ra, dec], rtol=0, atol=1e-9)


def test_cosmic_rays_were_repaired_and_cost_little_area(field, coadd, outputs):
    mask = coadd.stitch().mask
    assert np.mean(mask.array & mask.getPlaneBitMask("CR") != 0) > 0.001
    assert np.sum(outputs.get("cell_fpfs_all", field.place)["usable_area"]) > 0.97 * 2.25


def test_ids_are_packed_as_rubins_are(field, catalog):
    config = SkyMapIdGeneratorConfig(release_id=RELEASE)
    generator = config.apply(field.butler.registry.expandDataId(field.place))
    for name in ("shearObjectId", "objectId"):
        np.testing.assert_array_equal(catalog[name], generator.arange(1, len(catalog) + 1))


def test_the_tables_are_those_of_the_felis_schema(field, outputs):
    for table in yaml.safe_load(felis_yaml())["tables"]:
        stored = outputs.get(table["name"], field.place)
        assert stored.column_names == [column["name"] for column in table["columns"]]


def test_the_report_is_made(field, outputs):
    assert len(outputs.get("fpfs_metrics", field.place)) > 0


def test_an_exposure_through_pipetask(field, coadd, catalog):
    butler = field.butler
    dimensions = butler.get_dataset_type(COADD).dimensions
    butler.registry.registerDatasetType(DatasetType("deep_coadd", dimensions, "ExposureF"))
    butler.collections.register("exposure")
    butler.put(coadd.stitch().asExposure(), "deep_coadd", field.place, band="i", run="exposure")
    pipeline = "eups://meas_fpfs/pipelines/survey.yaml#catalogs"
    outputs = pipetask(field, "exposure", "-p", pipeline, "-c", "fpfsShear:image_type=exposure")
    # It has no noise realization, so one is generated.
    estimate = mean_shear(outputs.get("object_fpfs_all", skymap=SKYMAP, tract=0))
    np.testing.assert_allclose(estimate.shear, mean_shear(catalog).shear, atol=3e-4)


def test_the_adapter_keeps_each_cells_planes(field, coadd):
    arrays = from_multiple_cell_coadd(coadd, field.tract)
    for index, cell in coadd.cells.items():
        part = np.s_[150 * index.y : 150 * index.y + 150, 150 * index.x : 150 * index.x + 150]
        np.testing.assert_array_equal(arrays.image[part], cell.inner.image.array)
        np.testing.assert_array_equal(arrays.variance[part], cell.inner.variance.array)
        np.testing.assert_array_equal(arrays.noise[part], cell.inner.noise_realizations[0].array)
        np.testing.assert_array_equal(arrays.psfs[index.y, index.x], cell.psf_image.array)
        hits = cell.inner.mask.array & cell.inner.mask.getPlaneBitMask("CR") != 0
        np.testing.assert_array_equal(arrays.mask[part][..., 0] & arrays.mask_bits["CR"] != 0, hits)


def test_a_missing_cell_and_a_masked_one(field, coadd):
    from lsst.cell_coadds import MultipleCellCoadd

    cells = {(index.y, index.x): cell for index, cell in coadd.cells.items() if (index.y, index.x) != (1, 2)}
    masked = cells[3, 1] = copy.deepcopy(cells[3, 1])
    masked.outer.mask.array[:] |= masked.outer.mask.getPlaneBitMask("SAT")
    sizes = {"outer_cell_size": coadd.outer_cell_size, "psf_image_size": coadd.psf_image_size}
    damaged = MultipleCellCoadd(cells.values(), coadd.grid, **sizes, common=coadd.common)
    table = (
        FpfsShearTask(config=FpfsShearConfig())
        .run({"i": from_multiple_cell_coadd(damaged, field.tract)})
        .cells
    )
    lost = table.filter(np.equal(table["usable_area"], 0))
    assert list(zip(lost["cell_y"].to_pylist(), lost["cell_x"].to_pylist(), strict=True)) == [(1, 2), (3, 1)]
