"""The quick readers of stored coadds, against Rubin's and astropy's."""

import numpy as np
import pytest
from astropy.io import fits
from lsst.images import Mask, MaskPlane, MaskSchema
from lsst.images.cells import CellCoadd, CellPointSpreadFunction
from lsst.images.serialization import read_archive, write_archive
from repositories import small_coadds

from lsst.meas.fpfs.readers import stored_coadd
from lsst.meas.fpfs.readers.gzip_tiles import read_gzip_tiles
from lsst.meas.fpfs.readers.stored_coadd import read_coadd
from lsst.meas.fpfs.simulation.coadds import Tract

TRACT = Tract(cells=2, patches=2)
PIXELS = np.random.default_rng(0).integers(-(2**31), 2**31, (12, 20), dtype=np.int32)


def store(folder, pixels=PIXELS, compression_type="GZIP_2", tile_shape=(4, 5)):
    hdu = fits.CompImageHDU(pixels, name="PIXELS", compression_type=compression_type, tile_shape=tile_shape)
    hdu.writeto(folder / "tiles.fits")
    return str(folder / "tiles.fits"), "PIXELS"


@pytest.mark.parametrize("tile_shape", [(1, 20), (4, 5), (12, 20)])
@pytest.mark.parametrize("wanted", [np.int32, np.uint16])
def test_gzip_tiles(tmp_path, tile_shape, wanted):
    found = read_gzip_tiles(*store(tmp_path, tile_shape=tile_shape), np.int32, wanted)
    np.testing.assert_array_equal(found, PIXELS.astype(wanted), strict=True)


@pytest.mark.parametrize(
    "storage",
    [
        {"tile_shape": (5, 5)},
        {"compression_type": "GZIP_1"},
        {"compression_type": "RICE_1"},
        {"pixels": PIXELS.astype(np.int16)},
        {"pixels": PIXELS.astype(np.uint32)},
        {"pixels": PIXELS.astype(np.float32)},
    ],
)
def test_other_storage_is_declined(tmp_path, storage):
    assert read_gzip_tiles(*store(tmp_path, **storage), np.int32, np.int32) is None


def test_rubins_usual_storage_is_read_directly(tmp_path):
    coadd = small_coadds(TRACT, 0, "i")["i"]
    write_archive(coadd, tmp_path / "coadd.fits")
    with stored_coadd._open(tmp_path / "coadd.fits") as (_, tree, file):
        assert (
            stored_coadd._read_directly(tree.mask.data[0], file, np.int32, np.uint16).shape
            == coadd.bbox.shape
        )
        assert stored_coadd._read_directly(tree.psf.array, file, np.float64, np.float64).shape[:2] == (4, 4)


@pytest.mark.parametrize("count", [3, 16, 17, 40])
def test_the_quick_mask_reader_agrees_with_rubins(tmp_path, count):
    coadd = small_coadds(TRACT, 0, "i")["i"]
    mask = Mask(
        0, schema=MaskSchema([None, *(MaskPlane(f"P{n}", "") for n in range(count))]), bbox=coadd.bbox
    )
    for n in range(count):
        mask.set(f"P{n}", np.indices(coadd.bbox.shape)[0] % (n + 2) == 0)
    write_archive(CellCoadd(coadd.image, mask=mask, psf=coadd.psf), tmp_path / "coadd.fits")
    ours, theirs = read_coadd(tmp_path / "coadd.fits").mask, read_archive(tmp_path / "coadd.fits").mask
    assert all(np.array_equal(ours.get(name), theirs.get(name)) for name in mask.schema.names)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_the_quick_psf_reader_gives_the_stored_stamps(tmp_path, dtype):
    coadd = small_coadds(TRACT, 0, "i")["i"]
    stamps = np.random.default_rng(0).random((4, 4, 33, 35)).astype(dtype)
    stamps[1, 2] = np.nan
    psf = CellPointSpreadFunction(stamps, coadd.bounds)
    write_archive(CellCoadd(coadd.image, mask=coadd.mask, psf=psf), tmp_path / "coadd.fits")
    np.testing.assert_array_equal(read_coadd(tmp_path / "coadd.fits").psf._array, stamps)
