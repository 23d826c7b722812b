"""The quick readers of stored coadds, against Rubin's and astropy's."""

import numpy as np
import pytest
from astropy.io import fits
from lsst.images import Box, Mask, MaskPlane, MaskSchema, MaskSerializationModel
from lsst.images.cells import CellCoadd, CellPointSpreadFunction, CellPointSpreadFunctionSerializationModel
from lsst.images.serialization import read_archive, write_archive
from repositories import small_coadds
from scenes import assert_same_tables, measure

from lsst.meas.fpfs.readers import rice, stored_coadd
from lsst.meas.fpfs.readers.quantization import Quantization
from lsst.meas.fpfs.readers.stored_coadd import read_coadd
from lsst.meas.fpfs.readers.tiles import plan_reading
from lsst.meas.fpfs.simulation.coadds import Tract
from lsst.meas.fpfs.simulation.repository import (
    create_repository,
    put_coadds,
    register_tracts,
    roughen_variance,
)

TRACT = Tract(cells=2, patches=2)
PIXELS = np.random.default_rng(0).integers(-(2**31), 2**31, (12, 20), dtype=np.int32)


def read_tiles(file, extension, stored, wanted):
    with fits.open(file, disable_image_compression=True) as hdus:
        decode = plan_reading(hdus[extension], stored, wanted)
        return decode and decode()


def store(folder, pixels=PIXELS, compression_type="GZIP_2", tile_shape=(4, 5), **options):
    hdu = fits.CompImageHDU(
        pixels, name="PIXELS", compression_type=compression_type, tile_shape=tile_shape, **options
    )
    hdu.writeto(folder / "tiles.fits")
    return str(folder / "tiles.fits"), "PIXELS"


@pytest.mark.parametrize("tile_shape", [(1, 20), (4, 5), (12, 20)])
@pytest.mark.parametrize("wanted", [np.int32, np.uint16])
def test_gzip_tiles(tmp_path, tile_shape, wanted):
    found = read_tiles(*store(tmp_path, tile_shape=tile_shape), np.int32, wanted)
    np.testing.assert_array_equal(found, PIXELS.astype(wanted), strict=True)


@pytest.mark.parametrize("tile_shape", [(1, 1, 1, 35), (1, 1, 35, 35), (2, 3, 7, 5), (8, 6, 35, 35)])
def test_gzip_tiles_of_many_stamps(tmp_path, tile_shape):
    stamps = np.random.default_rng(0).standard_normal((8, 6, 35, 35))
    stored = store(tmp_path, stamps, tile_shape=tile_shape, quantize_level=0)
    np.testing.assert_array_equal(read_tiles(*stored, np.float64, np.float64), stamps, strict=True)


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
    assert read_tiles(*store(tmp_path, **storage), np.int32, np.int32) is None


def hard_sky(side):
    """Return four tiles that between them need every kind of Rice code, and an exact tile."""
    rng = np.random.default_rng(side)
    sky = rng.standard_normal((2 * side, 2 * side), dtype=np.float32)
    sky[1, :40], sky[2, 3], sky[3, 5:9] = 0, np.nan, [3e4, 40, 900, -200]
    sky[:side, side:][::7] *= 10 ** rng.uniform(0, 6.5, (len(sky[:side:7]), 1))
    sky[side:, :side] = 2.5
    return sky


# Tiles of 150 pixels outrun the sequence of dithers, and the last seed wraps round.
@pytest.mark.parametrize(("side", "seed", "method"), [(150, 10000, 2), (150, 1, 1), (45, 77, 2), (47, 5, 1)])
def test_rice_tiles_have_astropys_values(tmp_path, side, seed, method):
    stored = store(tmp_path, hard_sky(side), "RICE_1", (side, side), quantize_method=method, dither_seed=seed)
    np.testing.assert_array_equal(read_tiles(*stored, np.float32, np.float32), fits.getdata(*stored))


@pytest.mark.parametrize("tile_shape", [(1, 96), (5, 6), (30, 32), (90, 96)])
def test_rice_tiles_of_any_shape_and_number(tmp_path, tile_shape):
    stored = store(tmp_path, hard_sky(48)[:90], "RICE_1", tile_shape, quantize_method=2)
    np.testing.assert_array_equal(read_tiles(*stored, np.float32, np.float32), fits.getdata(*stored))


@pytest.mark.parametrize("level", [0.5, 16, 300, 3000, 2e4, 5e5])
def test_rice_codes_at_the_limits_of_a_word(tmp_path, level):
    """Heavy tails give long single codes, and runs of four on each side of 56 bits."""
    sky = np.random.default_rng(0).standard_t(2, (320, 384)).clip(-300, 300).astype(np.float32)
    stored = store(tmp_path, sky, "RICE_1", (32, 96), quantize_level=level, quantize_method=1)
    np.testing.assert_array_equal(read_tiles(*stored, np.float32, np.float32), fits.getdata(*stored))


@pytest.mark.parametrize("bits", [0, 1, 4, 12, 13, 14, 24, 26, 32])
def test_rice_codes_of_every_length(tmp_path, bits):
    values = np.random.default_rng(bits).integers(0, 2**bits, (1, 1003)).astype(np.int32)
    values[0, 500] += 2**12
    with fits.open(
        store(tmp_path, values, "RICE_1", values.shape)[0], disable_image_compression=True
    ) as hdus:
        code = hdus[1].data["COMPRESSED_DATA"][0].tobytes()
    # Doubles hold every integer, and the dither is under a half.
    found, rule = np.empty(values.shape), Quantization(np.array([[1.0, 0.0]]), 0, 2**32, False)

    def damaged_tile(heap, size=None):
        spans = np.array([[size or len(heap), 0]])
        return rice.decode_plane(memoryview(heap), spans, values.shape, rule, found)

    assert damaged_tile(code) is None
    np.testing.assert_array_equal(np.rint(found), values)
    for heap in (code[:-1], code + b"\0", b"\0\0\0\0\x08" + bytes(len(code))):
        assert damaged_tile(heap) == 0
    assert damaged_tile(code[:-1], len(code)) == 0


@pytest.mark.parametrize(
    ("compression_type", "tile_shape"), [("RICE_1", (150, 150)), ("GZIP_2", (150, 150)), ("GZIP_2", (10, 30))]
)
def test_a_damaged_tile_is_an_error(tmp_path, compression_type, tile_shape):
    level = 16 if compression_type == "RICE_1" else 0
    stored = store(
        tmp_path, hard_sky(150), compression_type, tile_shape, quantize_level=level, quantize_method=1
    )
    with open(stored[0], "r+b") as file:
        file.seek(12000)
        file.write(bytes(2000))
    with pytest.raises(ValueError, match="PIXELS is damaged"):
        read_tiles(*stored, np.float32, np.float32)


@pytest.mark.parametrize("lossy", [False, True])
def test_rubins_usual_storage_is_read_directly(tmp_path, monkeypatch, lossy):
    coadd = small_coadds(TRACT, 0, "i")["i"]
    roughen_variance([coadd])
    with create_repository(tmp_path, lossy=lossy) as butler:
        register_tracts(butler, [TRACT])
        put_coadds(butler, [coadd])
        (ref,) = butler.query_datasets("deep_coadd")
        uri, theirs = butler.getURI(ref), butler.get(ref)
    read = []
    monkeypatch.setattr(
        stored_coadd, "plan_reading", lambda *args: read.append(r := plan_reading(*args)) or r
    )
    for threads in (1, 2):
        ours = read_coadd(uri, threads)
        for name in ("image", "variance"):
            assert getattr(ours, name) == getattr(theirs, name)
        np.testing.assert_array_equal(ours.noise_realizations[0].array, theirs.noise_realizations[0].array)
    assert len(read) == 10 and all(read)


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


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    write_archive(small_coadds(TRACT, 0, "i")["i"], file := tmp_path_factory.mktemp("stored") / "coadd.fits")
    return file


def test_a_psf_that_its_deserializer_trims(stored, monkeypatch):
    """Version 1.1.0 of cell_psf shrinks its bounds to the cells present, but may store the whole array."""
    whole, model = read_archive(stored), CellPointSpreadFunctionSerializationModel
    kept = Box(whole.bbox.y.dilated_by(-150), whole.bbox.x)
    deserialize = model.deserialize
    monkeypatch.setattr(model, "deserialize", lambda self, archive: deserialize(self, archive, bbox=kept))
    monkeypatch.setattr(stored_coadd, "CellCoadd", lambda *_, psf, **__: psf)
    psf = read_coadd(stored)
    assert psf.bounds.bbox == kept
    assert all(psf[cell] == whole.psf[cell] for cell in psf.bounds.cell_indices())


def test_a_patch_with_no_cells_in_a_whole_edge_row(tmp_path):
    coadd = small_coadds(TRACT, 0, "i")["i"]
    cut = coadd[Box.factory[150 : coadd.bbox.y.stop, coadd.bbox.x.start : coadd.bbox.x.stop]]
    write_archive(cut, tmp_path / "coadd.fits")
    found, expected = measure({"i": read_coadd(tmp_path / "coadd.fits")}), measure({"i": cut})
    assert (np.array(found.cells["n_sources"]) > 0).tolist() == [False, False, True, True]
    assert_same_tables(found.catalog.select(["x", "y", "wsel"]), expected.catalog.select(["x", "y", "wsel"]))


@pytest.mark.parametrize("reason", ["asked", "a newer file", "a newer library"])
def test_rubins_reader_takes_over(stored, tmp_path, monkeypatch, reason):
    file, expected = tmp_path / "coadd.fits", read_archive(stored)
    newer = stored.read_bytes().replace(b"cell_coadd-1.0.0", b"cell_coadd-1.1.0")
    file.write_bytes(newer if reason == "a newer file" else stored.read_bytes())
    if reason == "a newer library":
        monkeypatch.setattr(MaskSerializationModel, "SCHEMA_VERSION", "1.1.0")
    monkeypatch.setattr(stored_coadd, "plan_reading", lambda *_: pytest.fail("our reader was used"))
    found = read_coadd(file, fast=reason != "asked")
    assert (found.image, found.mask, found.variance) == (expected.image, expected.mask, expected.variance)


def test_stamps_of_even_size_are_measured():
    coadd = small_coadds(TRACT, 0, "i")["i"]
    stamp = coadd.psf[coadd.bounds.subgrid_start].array
    even = CellPointSpreadFunction(np.tile(np.pad(stamp, (1, 0)), (4, 4, 1, 1)), coadd.bounds)
    planes = {"mask": coadd.mask, "variance": coadd.variance, "noise_realizations": coadd.noise_realizations}
    found = measure({"i": CellCoadd(coadd.image, **planes, psf=even, patch=coadd.patch)}).catalog
    np.testing.assert_allclose(found["fpfs_e1"], measure({"i": coadd}).catalog["fpfs_e1"], atol=1e-5)
