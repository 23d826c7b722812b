"""Catalogs and arguments as users have them: in folders, twice, of two runs, with units and with blanks."""

import shutil

import astropy.units as u
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.table import MaskedColumn, QTable, Table
from scenes import DATA

from lsst.meas.fpfs.analysis import (
    add_photo_z,
    aperture_mass,
    columns,
    mean_shear,
    to_txpipe,
    tomographic_bins,
)
from lsst.meas.fpfs.analysis.columns import Columns
from lsst.meas.fpfs.analysis.values import as_numbers
from lsst.meas.fpfs.cli.main import main
from lsst.meas.fpfs.schema import with_notes

CATALOG, CELLS = (pq.read_table(DATA / f"schema_v2{kind}.parquet") for kind in ("", "_cells"))


def changed(table, **values):
    for name, value in values.items():
        table = table.set_column(
            table.schema.get_field_index(name), table.field(name), pa.array(value, table.field(name).type)
        )
    return table


@pytest.fixture
def folder(tmp_path):
    for path in DATA.glob("schema_v2_*"):
        shutil.copy(path, tmp_path)
    pq.write_table(CATALOG[:30], tmp_path / "a.parquet")
    pq.write_table(CATALOG[30:], tmp_path / "b.parquet")
    return tmp_path


def test_a_folder_or_a_glob_gives_the_tables_of_each_kind(folder):
    expected = mean_shear(CATALOG, CELLS)
    for name in (folder, str(folder / "*.parquet"), [folder / "a*", folder / "b.parquet"]):
        estimate = mean_shear(name, folder)
        np.testing.assert_allclose([*estimate.shear, estimate.n_eff], [*expected.shear, expected.n_eff])
    assert (
        add_photo_z(folder, lambda rows: rows["i_flux"])
        .drop_columns(["z", "z_1p", "z_1m", "z_2p", "z_2m"])
        .equals(CATALOG)
    )
    ebv = np.linspace(0, 0.1, len(CATALOG))
    assert np.array_equal(to_txpipe(folder, ebv=ebv)["g_mag"], to_txpipe(CATALOG, ebv=ebv)["g_mag"])
    with pytest.raises(FileNotFoundError, match="No file or folder matches"):
        mean_shear(folder / "c*")
    with pytest.raises(ValueError, match="no Parquet table of the kind 'catalog'"):
        mean_shear(folder / "schema*")
    (folder / "c.parquet").write_bytes((folder / "a.parquet").read_bytes()[:-99])
    with pytest.raises(ValueError, match=r"c\.parquet is not a Parquet file, or is cut short"):
        mean_shear(folder)


def test_long_work_shows_its_progress(folder, monkeypatch, capsys):
    mean_shear(folder)
    assert not capsys.readouterr().err
    monkeypatch.setattr(columns, "_PATIENCE", 0)
    mean_shear(folder)
    assert "Reading" in capsys.readouterr().err


def test_measurements_given_twice_are_refused(folder):
    reweighted = changed(CATALOG, wsel=np.sqrt(CATALOG["wsel"]))
    for twice in (
        [folder / "a.parquet"] * 2,
        [folder, folder / "b.parquet"],
        [CATALOG, CATALOG[5:7]],
        [CATALOG, Table(reweighted.to_pydict())[::-1]],
        pa.concat_tables([CATALOG] * 2),
    ):
        with pytest.raises(ValueError, match="given twice"):
            mean_shear(twice)
    with pytest.raises(ValueError, match="given twice"):
        mean_shear(CATALOG, [CELLS, CELLS])


def test_two_images_share_their_ids_but_not_their_cells():
    other = changed(CATALOG, fpfs_e1=np.negative(CATALOG["fpfs_e1"]))
    images = [with_notes(table, skymap=f"image-{n}") for n, table in enumerate((CATALOG, other))]
    apart = mean_shear([CATALOG, changed(other, patch=np.add(other["patch"], 1))])
    for given in (images, add_photo_z(images, lambda rows: rows["i_flux"])):
        np.testing.assert_allclose(mean_shear(given).error, apart.error)


def test_different_settings_get_a_warning(caplog):
    mean_shear([CATALOG[:30], CATALOG[30:]])
    assert not caplog.text
    mean_shear([CATALOG[:30], with_notes(CATALOG[30:], noise_correction="none")])
    assert "different settings: noise_correction is light or none" in caplog.text


def test_tables_of_two_runs_are_not_mixed(tmp_path, capsys):
    catalog, cells = with_notes(CATALOG, run_id="a"), with_notes(CELLS, run_id="a")
    found = with_notes(pq.read_table(DATA / "schema_v2_psf_stars.parquet"), run_id="b")
    assert mean_shear(catalog, cells).n_eff > 0
    for options in ({"cells": with_notes(CELLS, run_id="b")}, {"cells": CELLS}, {"psf_stars": found}):
        with pytest.raises(ValueError, match="different runs"):
            mean_shear(catalog, **options)
    for ending, table in (("", catalog), ("_cells", cells), ("_psf_stars", found)):
        pq.write_table(table, tmp_path / f"cat{ending}.parquet")
    assert main(["report", str(tmp_path / "cat.parquet"), "--output", str(tmp_path / "report")]) == 1
    assert "cat_psf_stars.parquet" in capsys.readouterr().err and not (tmp_path / "report").exists()


def test_every_way_of_writing_no_redshift():
    catalog, known = (
        add_photo_z(CATALOG, lambda rows: np.full(len(rows), 0.5)),
        np.arange(len(CATALOG)) % 2 == 0,
    )
    for redshift in (
        MaskedColumn(known * 1.0, mask=~known),
        pa.array(known * 1.0, mask=~known),
        [1.0 if one else None for one in known],
        np.where(known, "1.0", ""),
        *(np.where(known, 1.0, sentinel) for sentinel in (-1, -99, 9.99, 99)),
    ):
        assert tomographic_bins(catalog, ["0", "1"], redshift=redshift)[0].mean_redshift == pytest.approx(1)
    blank = add_photo_z(CATALOG, lambda rows: np.ma.array(known * 1.0, mask=~known))
    assert np.array_equal(np.isfinite(blank["z_1p"]), known)
    for ebv in (np.ma.array(known * 0.1, mask=~known), -99):
        with pytest.raises(ValueError, match="blank or sentinel"):
            add_photo_z(CATALOG, lambda rows: rows["i_flux"], ebv=ebv)
    with pytest.raises(ValueError, match="finite weights"):
        mean_shear(CATALOG, select=lambda rows: np.ma.array(known, mask=known))


def test_columns_with_units_or_as_text():
    table = QTable(CATALOG.to_pydict())
    table["ra"], table["dec"] = ((table[name] * u.deg).to("rad") for name in ("ra", "dec"))
    for name in ("is_primary", "wsel", "objectId"):
        table[name] = table[name].astype(str)
    for name in ("ra", "dec", "is_primary", "wsel", "objectId"):
        read = Columns(table)[name]
        assert read.dtype == np.asarray(CATALOG[name]).dtype and np.allclose(read, CATALOG[name], rtol=1e-14)
    maps = aperture_mass(table, radius=60 * u.arcsec), aperture_mass(CATALOG, radius=1)
    np.testing.assert_allclose(maps[0].e_mode, maps[1].e_mode, atol=1e-6)
    assert as_numbers(20 * u.mmag, "ebv", "mag") == pytest.approx(0.02)
    with pytest.raises(ValueError, match="must be numbers"):
        as_numbers(["575,440"], "flux")
