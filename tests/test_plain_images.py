"""``fpfs-shear measure`` on ordinary FITS images."""

import functools
import gzip
import signal

import numpy as np
import pyarrow.parquet as pq
import pytest
from astropy.io import fits
from astropy.nddata import CCDData, StdDevUncertainty
from astropy.wcs import WCS
from lsst.images import MaskedImage
from lsst.images.serialization import write_archive
from scenes import columns, draw, patch_coadds, psf_stamp, shared_file, star, white_noise

from lsst.meas.fpfs.cli.main import main
from lsst.meas.fpfs.readers import plain_tract
from lsst.meas.fpfs.readers.fits_headers import find_band, find_zero_point
from lsst.meas.fpfs.readers.fits_image import read_plain_image
from lsst.meas.fpfs.schema import get_notes

SHAPE = (283, 407)
PSF = psf_stamp(e1=0.03)
# Sources of 10,000 nJy at (y, x), stored in counts of 10 nJy.
PLACES = [(40, 50), (140, 141), (141, 290), (250, 370)]
PIXELS = draw([star(y, x, 1e4) for y, x in PLACES], PSF, 420)[: SHAPE[0], : SHAPE[1]]
PIXELS = ((PIXELS + white_noise(0, *SHAPE)) / 10).astype(np.float32)
VARIANCE = np.full(SHAPE, 0.01, dtype=np.float32)
CALIBRATION = {"BAND": "i", "MAGZERO": 28.9}
MIRRORED = {
    **{"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 0.001, "CRVAL2": -48.0},
    **{"CRPIX1": 100.0, "CRPIX2": -30.0, "CD1_1": 0.2 / 3600, "CD2_2": 0.2 / 3600},
}


def store(path, image=PIXELS, header=CALIBRATION | MIRRORED, **planes):
    extensions = [fits.ImageHDU(array, name=name) for name, array in planes.items()]
    fits.HDUList([fits.PrimaryHDU(image, fits.Header(header)), *extensions]).writeto(path, overwrite=True)
    return str(path)


@pytest.fixture
def psf(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return store("psf.fits", 3 * PSF, {})


def measured(*arguments):
    assert main(["measure", *arguments]) == 0
    return pq.read_table("catalog.parquet")


def assert_finds_the_sources(catalog):
    rows = columns(catalog)
    assert sorted(zip(rows["y"], rows["x"], strict=True)) == PLACES
    np.testing.assert_allclose(rows["i_flux"], 1e4, rtol=0.01)
    np.testing.assert_allclose([rows["fpfs_e1"], rows["fpfs_e2"]], 0, atol=0.005)


# Point sources are cut by their size unless the limit is lowered.
POINTS = ["-c", "r_min=-5"]


@pytest.mark.parametrize("patch_side", [4500, 300])
def test_rows_are_where_the_wcs_puts_them(psf, monkeypatch, patch_side):
    monkeypatch.setattr(plain_tract, "_MAX_PATCH_SIDE", patch_side)
    catalog = measured(store("i.fits", VARIANCE=VARIANCE), "--psf", psf, *POINTS)
    assert_finds_the_sources(catalog)
    rows = columns(catalog)
    sky = WCS(fits.Header(MIRRORED)).pixel_to_world(rows["x"], rows["y"])
    np.testing.assert_allclose([rows["ra"], rows["dec"]], [sky.ra.deg, sky.dec.deg], rtol=0, atol=1e-8)
    assert set(rows["sky_parity"]) == {-1} and len(set(rows["objectId"])) == len(catalog)
    assert len(set(rows["patch"])) == (1 if patch_side > SHAPE[1] else 2)
    area = np.sum(pq.read_table("catalog_cells.parquet")["usable_area"]) / (0.2 / 60) ** 2
    assert 0.9 * PIXELS.size < area < PIXELS.size


def test_a_bare_header(psf, capsys):
    command = [store("i.fits", header={}, VARIANCE=VARIANCE), "--psf", psf]
    assert main(["measure", *command]) == 1
    assert "give --band, --pixel-scale, --zero-point." in capsys.readouterr().err
    command += ["--band", "i", "--pixel-scale", "0.2", "--zero-point", "28.9", *POINTS]
    catalog = measured(*command)
    assert_finds_the_sources(catalog)
    assert not get_notes(catalog)["has_sky"]
    for table in (catalog, pq.read_table("catalog_cells.parquet")):
        assert np.isnan([table["ra"], table["dec"]]).all()


def test_several_bands_with_names_and_scales_of_their_own(psf):
    files = [store("a.fits", VARIANCE=VARIANCE), store("b.fits", 10 * PIXELS, VARIANCE=100 * VARIANCE)]
    options = ["--psf", psf, psf, "--band", "i,F814W", "--zero-point", "28.9", "31.4", *POINTS]
    catalog = measured(*files, *options)
    assert_finds_the_sources(catalog)
    np.testing.assert_allclose(catalog["F814W_flux"], catalog["i_flux"], rtol=0.01)


@pytest.mark.parametrize(
    "planes",
    [{"VAR": VARIANCE}, {"IVAR": 1 / VARIANCE}, {"ERR": VARIANCE**0.5}, {"WGT": 1e6 / VARIANCE}],
    ids=lambda planes: next(iter(planes)),
)
def test_each_kind_of_variance(psf, planes):
    np.testing.assert_allclose(read_plain_image(store("i.fits", **planes), psf).variance, 1, rtol=0.03)


def test_compressed_files(psf):
    header = fits.Header(CALIBRATION | MIRRORED)
    fits.CompImageHDU(PIXELS, header, name="SCI").writeto("tiled.fits.fz")
    with open(store("i.fits", PIXELS[None, None]), "rb") as plain, gzip.open("i.fits.gz", "wb") as packed:
        packed.write(plain.read())
    for path in ("tiled.fits.fz", "i.fits.gz"):
        image = read_plain_image(path, psf)
        np.testing.assert_allclose(image.image, 10 * PIXELS, atol=0.1)
        assert np.isnan(image.variance).all() and image.pixel_scale == pytest.approx(0.2)


def test_afws_layout(psf):
    bits = np.zeros(SHAPE, dtype=np.int32)
    bits[5, 6], bits[7, 8] = 1 << 9, 1 << 5
    cards = {"EXTTYPE": "MASK", "MP_SAT": 9, "HIERARCH MP_DETECTED": 5, "BLANK": 2**31 - 1}
    hdus = [
        fits.PrimaryHDU(header=fits.Header({"FILTER": "HSC-R2", "FLUXMAG0": 10 ** (0.4 * 28.9)})),
        fits.ImageHDU(PIXELS, fits.Header({"EXTTYPE": "IMAGE", **MIRRORED})),
        fits.ImageHDU(bits, fits.Header(cards)),
        fits.ImageHDU(VARIANCE, fits.Header({"EXTTYPE": "VARIANCE"})),
    ]
    fits.HDUList(hdus).writeto("afw.fits")
    image = read_plain_image("afw.fits", psf)
    marked = {name: np.argwhere(plane).tolist() for name, plane in image.planes.items()}
    assert marked == {"SAT": [[5, 6]], "DETECTED": [[7, 8]], "NO_DATA": []} and image.band == "r"
    np.testing.assert_allclose(image.variance, 1, rtol=1e-5)


def test_the_layouts_of_lsst_images_and_ccddata(psf):
    coadd = patch_coadds()["i"]
    coadd.mask.set("COSMIC_RAY", coadd.image.array < -3)
    write_archive(MaskedImage(coadd.image, mask=coadd.mask, variance=coadd.variance), "rubin.fits")
    image = read_plain_image("rubin.fits", psf, band="i")
    np.testing.assert_array_equal(image.image, coadd.image.array)
    np.testing.assert_array_equal(image.planes["COSMIC_RAY"], coadd.mask.get("COSMIC_RAY"))

    uncertainty = StdDevUncertainty(VARIANCE**0.5)
    CCDData(PIXELS, unit="uJy", uncertainty=uncertainty, mask=PIXELS < -0.3).write("ccd.fits")
    image = read_plain_image("ccd.fits", psf, band="i", pixel_scale=0.2)
    np.testing.assert_allclose(image.variance, 1e4, rtol=1e-5)
    np.testing.assert_array_equal(image.planes["NO_DATA"], PIXELS < -0.3)


def test_a_plain_mask_blank_pixels_and_a_sky_level(psf, caplog):
    pixels, mask = PIXELS + 50, np.zeros(SHAPE, dtype=np.uint8)
    mask[139:142, 140:143] = mask[10:20, 200] = 1
    pixels[:, :9], pixels[100, 100] = 0, np.nan
    image = read_plain_image(store("i.fits", pixels, MASK=mask), psf)
    np.testing.assert_array_equal(image.planes["NO_DATA"], (mask > 0) | ~(pixels > 0))
    assert image.planes["SATURATED"].sum() == image.planes["SATURATED"][139:142, 140:143].sum() == 9
    np.testing.assert_allclose(image.image[110:, 9:], 10 * (PIXELS[110:, 9:] - np.median(PIXELS)), atol=0.02)
    assert "The sky is at 50" in caplog.text


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ({"BUNIT": "nJy", "MAGZERO": 27}, 31.4),
        ({"BUNIT": "Jy/pixel"}, 8.9),
        ({"BUNIT": "nanomaggies"}, 22.5),
        ({"BUNIT": "MJy/sr"}, 23.967),
        ({"BUNIT": "COUNTS/S", "FLUXMAG0": 0.0, "MAGZP": "30"}, 30),
        ({"BUNIT": "adu", "MAGZERO": "unknown"}, None),
    ],
)
def test_zero_points(header, expected):
    assert find_zero_point(fits.Header(header), 0.2) == pytest.approx(expected, abs=1e-3)


def test_band_names():
    names = {"HSC-I": "i", "r2": "r", "g DECam SDSS c0001": "g", "z_20": "z", "IB0945": "IB0945", "": None}
    assert {name: find_band(fits.Header({"FILTER": name})) for name in names} == names


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("i.fits --psf absent.fits", "absent.fits"),
        ("cut.fits --psf psf.fits", "Cannot read cut.fits"),
        ("i.fits --psf empty.fits", "sums to 0"),
        ("i.fits --psf fine.fits", "the image's own pixels"),
        ("i.fits --psf r_psf.fits", "the order of --psf"),
        ("i.fits --psf psf.fits --pixel-scale 0.168", "its WCS has pixels of 0.2"),
        ("i.fits --psf psf.fits -c bands=g", "is in band 'i'"),
        ("i.fits shifted.fits --psf psf.fits", "for each of the 2 images"),
        ("i.fits i.fits --psf psf.fits psf.fits", "are both band i"),
        ("i.fits shifted.fits --psf psf.fits psf.fits", "0.3 pixels apart"),
        ("i.fits small.fits --psf psf.fits psf.fits --band i r", "must be on the same pixels"),
        ("i.fits bare.fits --psf psf.fits psf.fits --band r i --pixel-scale 0.2", "but named as i"),
        ("mosaic.fits --psf psf.fits", "more than one image"),
        ("bare.fits --psf psf.fits --pixel-scale 0.2 --stars stars.csv", "needs an image with a WCS"),
    ],
)
def test_bad_input_gets_a_message(psf, tmp_path, capsys, arguments, message):
    (tmp_path / "cut.fits").write_bytes((tmp_path / store("i.fits")).read_bytes()[:100_000])
    (tmp_path / "stars.csv").write_text("ra,dec,mag\n0,0,10\n")
    store("empty.fits", 0 * PSF, {})
    store("fine.fits", PSF, {"OVERSAMP": 2})
    store("r_psf.fits", PSF, {"BAND": "r"})
    store("shifted.fits", header=CALIBRATION | MIRRORED | {"BAND": "r", "CRPIX1": 100.3})
    store("small.fits", PIXELS[1:])
    store("mosaic.fits", None, SCI=PIXELS, IMAGE=PIXELS)
    store("bare.fits", header=CALIBRATION)
    assert main(["measure", *arguments.split()]) == 1
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    "frame", [{"RADESYS": "FK4", "EQUINOX": 1950.0}, {"CTYPE1": "GLON-TAN", "CTYPE2": "GLAT-TAN"}]
)
def test_another_sky_frame_is_not_taken_for_icrs(psf, capsys, frame):
    assert main(["measure", store("i.fits", header=CALIBRATION | MIRRORED | frame), "--psf", psf]) == 1
    assert "must be in ICRS" in capsys.readouterr().err


def test_an_image_with_no_variance(psf):
    catalog = measured(store("i.fits"), "--psf", psf, *POINTS)
    assert_finds_the_sources(catalog)
    known = measured(store("i.fits", VARIANCE=VARIANCE), "--psf", psf, *POINTS)
    np.testing.assert_allclose(catalog["fpfs_snr"], known["fpfs_snr"], rtol=0.1)


def test_a_cutout_from_hscs_archive(psf):
    image, stamp = (str(shared_file(f"real/hsc_cutout_r{kind}.fits")) for kind in ("", "_psf"))
    rows = columns(measured(image, "--psf", stamp))
    assert 5 < rows["wsel"].sum() < 60, "1.6 square arcminutes of HSC hold a few tens of usable galaxies"
    sky = WCS(fits.getheader(image, 1)).pixel_to_world(rows["x"], rows["y"])
    np.testing.assert_allclose(rows["ra"], sky.ra.deg, rtol=0, atol=1e-8)


def test_a_clean_image_with_no_mask_gets_no_warning(psf, capsys, caplog):
    measured(store("i.fits"), "--psf", psf)
    assert "MASK_PLANES_ABSENT" not in capsys.readouterr().out and "mask planes" not in caplog.text


def test_a_mask_in_which_one_means_good(psf, caplog):
    good = np.ones(SHAPE, dtype=np.uint8)
    good[:, :5] = 0
    with pytest.raises(ValueError, match="If 1 means good"):
        read_plain_image(store("i.fits", MASK=good))
    np.testing.assert_array_equal(read_plain_image("i.fits", good_mask_value=1).planes["NO_DATA"], good == 0)
    good[:, :100] = 0
    read_plain_image(store("i.fits", MASK=good))
    assert "marks 75% of the pixels" in caplog.text


@pytest.mark.parametrize("value", [-99, -9999.9, -32768, 99999, 1e30])
def test_pixels_that_stand_for_no_value(psf, value):
    absent = np.zeros(SHAPE, dtype=bool)
    absent[:, 150:] = absent[7, 7] = True
    pixels = PIXELS.copy()
    pixels[39:42, 49:52] = 900
    pixels[40, 50] = 999  # A star's peak.
    for planes in (
        {"image": np.where(absent, value, pixels).astype("f4")},
        {"image": pixels, "ERR": np.where(absent, value, 0.1).astype("f4")},
    ):
        np.testing.assert_array_equal(read_plain_image(store("i.fits", **planes)).planes["NO_DATA"], absent)


SWAPPED = {
    **{"CTYPE1": "DEC--TAN", "CTYPE2": "RA---TAN", "CRVAL1": -48.0, "CRVAL2": 0.001},
    **{"CD1_1": 0.0, "CD2_2": 0.0, "CD1_2": 0.2 / 3600, "CD2_1": 0.2 / 3600},
}


@pytest.mark.parametrize(
    "cards",
    [
        {"CUNIT1": "degrees", "CUNIT2": "DEG"},
        {"CRVAL2": "-48.0", "CRPIX1": " 100", "CD1_1": "5.5555555555556D-05", "EQUINOX": "J2000"},
        {"WCSAXES": 3, "CTYPE3": "FREQ", "CUNIT3": "no such"},
        {"EQUINOX": -999.0},
        SWAPPED,
    ],
)
def test_other_spellings_of_a_wcs(psf, cards):
    tract = plain_tract.PlainTract(
        [read_plain_image(store("i.fits", header=CALIBRATION | MIRRORED | cards), psf)]
    )
    x, y = np.array([[0.0, 400.0], [250.0, 3.0]])
    found = tract.coadds(tract.patches[0])["i"].sky_projection.pixel_to_sky(x=x, y=y)
    assert found.separation(WCS(fits.Header(MIRRORED)).pixel_to_world(x, y)).arcsec.max() < 1e-5


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        ({"CRVAL2": ""}, "CRVAL2 = '', which is not a number"),
        ({"CRVAL1": -999.0}, "no place"),
        ({"CTYPE2": "DEC--SIN"}, "its WCS cannot be used"),
        ({"CD1_1": 0.0, "CD2_2": 0.0}, "gives the pixels no size"),
        ({"MAGZERO": 99.0}, "give --zero-point"),
        ({"BAND": "N/A"}, "give --band"),
    ],
)
def test_a_header_with_no_value(psf, cards, message):
    with pytest.raises(ValueError, match=message):
        read_plain_image(store("i.fits", header=CALIBRATION | MIRRORED | cards))


def test_header_numbers_as_text_or_blank(psf):
    primary = fits.PrimaryHDU(header=fits.Header({"MAGZERO": "28.9", "SATURATE": "30", "PIXSCALE": "0,2"}))
    fits.HDUList([primary, fits.ImageHDU(PIXELS, fits.Header({"BAND": "i", "MAGZERO": None}))]).writeto(
        "i.fits"
    )
    image = read_plain_image("i.fits")
    np.testing.assert_allclose(image.image, 10 * PIXELS, rtol=1e-5)
    assert image.pixel_scale == 0.2 and image.planes["SATURATED"].sum() == np.sum(PIXELS >= 30) > 0


@pytest.mark.parametrize(
    ("stamp", "cards", "message"),
    [
        *((PSF, {key: "2"}, "own pixels") for key in ("PSF_SAMP", "HIERARCH OVERSAMPLING", "DET_SAMP")),
        *((PSF, {key: 0.1}, "pixels of 0.1″") for key in ("PIXELSCL", "GS_SCALE", "CD1_1")),
        (PSF, {"CDELT1": -0.1 / 3600}, "pixels of 0.1″"),
        (PSF[12:-12, 12:-12], {}, "too small: its 11 x 11"),
        (np.pad(PSF[12:-12, 12:-12], 12), {}, "too small: its 11 x 11"),
        (np.fft.ifftshift(PSF), {}, r"peaks at pixel \(0, 0\)"),
    ],
)
def test_a_stamp_that_cannot_serve(psf, stamp, cards, message):
    with pytest.raises(ValueError, match=message):
        read_plain_image(store("i.fits"), store("bad.fits", stamp, cards))


def test_a_stamp_with_cut_wings_is_warned_of(psf, caplog):
    read_plain_image(
        store("i.fits"), store("good.fits", PSF, {"OVERSAMP": "1", "CDELT1": 1.0, "GS_SCALE": 0.2})
    )
    assert not caplog.text
    read_plain_image(store("i.fits", PSF=PSF[9:-9, 9:-9]))
    assert "too small: its 17 x 17" in caplog.text


@pytest.mark.parametrize(
    "pack", [bytes, functools.partial(gzip.compress, compresslevel=1)], ids=["plain", "gzip"]
)
def test_a_file_that_is_cut_short(psf, tmp_path, pack):
    whole = (tmp_path / store("i.fits", VARIANCE=VARIANCE)).read_bytes()
    second = whole.index(b"XTENSION")
    cuts = [pack(whole[:end]) for end in (100, 9000, second + 4, second + 500, second + 2880, -3000)]
    for data in [*cuts, pack(whole)[: -3000 if pack is bytes else -5]]:
        (tmp_path / "cut.fits").write_bytes(data)
        with pytest.raises(ValueError, match="cut short"):
            read_plain_image("cut.fits")
    (tmp_path / "unpadded.fits").write_bytes(pack(whole[: second + 2880 + VARIANCE.nbytes]))
    np.testing.assert_allclose(read_plain_image("unpadded.fits").variance, 1, rtol=1e-5)


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_checksums(psf, tmp_path, caplog, kind):
    kind(PIXELS, fits.Header(CALIBRATION | MIRRORED)).writeto("i.fits", checksum=True)
    read_plain_image("i.fits")
    assert not caplog.text
    data = bytearray((tmp_path / "i.fits").read_bytes())
    (tmp_path / "edited.fits").write_bytes(data.replace(b" 28.9", b" 27.9"))
    read_plain_image("edited.fits")
    assert "fails its checksum" in caplog.text
    data[-20_000] ^= 1
    (tmp_path / "i.fits").write_bytes(data)
    with pytest.raises(ValueError, match="HDU 1 fails its own checksum"):
        read_plain_image("i.fits")


def test_the_limit_on_size(psf, tmp_path):
    header = fits.getheader(store("i.fits"))
    header["NAXIS1"] = header["NAXIS2"] = 10**6
    (tmp_path / "huge.fits").write_text(header.tostring())
    with pytest.raises(ValueError, match="limit of 50,000 a side"):
        read_plain_image("huge.fits")


def test_tables_name_their_image_and_their_run(psf, tmp_path):
    def identity(pixels):
        measured(store("i.fits", pixels), "--psf", psf)
        notes = [get_notes(pq.read_table(path)) for path in tmp_path.glob("catalog*")]
        (shared,) = {(note["skymap"], note["run_id"]) for note in notes}
        return shared

    images, runs = zip(*map(identity, (PIXELS, PIXELS, PIXELS[::-1])), strict=True)
    assert images[0] == images[1] != images[2] and len(set(runs)) == 3


def test_a_run_that_fails_keeps_its_inputs_and_the_earlier_tables(psf, tmp_path, capsys, monkeypatch):
    measured(store("i.fits"), "--psf", psf)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    command = ["measure", "i.fits", "--psf", psf, *POINTS]
    assert main([*command, "--stars", "catalog_stars.parquet"]) == 1
    assert "would overwrite the input" in capsys.readouterr().err

    def write_and_be_killed(table, file, write=pq.write_table):
        write(table, file)
        if "usable_area" in table.column_names:
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(pq, "write_table", write_and_be_killed)
    with pytest.raises(SystemExit, match="143"):
        main(command)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
