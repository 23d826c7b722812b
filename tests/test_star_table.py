import astropy.units as u
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.table import Table

from lsst.meas.fpfs.readers.star_table import read_star_table

EXPECTED = {"ra": [150.25, 0.5], "dec": [2.5, -30.125], "mag": [16.4, np.nan]}
CSV = "name,ra,dec,mag\nBételgeuse,150.25,2.5,16.4\nb,0.5,-30.125,\n"


def check(path):
    stars = read_star_table(path)
    for name, values in EXPECTED.items():
        np.testing.assert_allclose(stars[name], values)


@pytest.mark.parametrize(
    "data",
    [
        *(
            CSV.encode(encoding)
            for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
        ),
        *(CSV.replace(",", separator).encode() for separator in (";", "\t", "|", " , ")),
        *(CSV.replace("\n", end).encode() for end in ("\r\n", "\r", "\n\n", "\n,,,\n", ",,\n")),
        CSV.replace(",", ";").replace(".", ",").encode(),
        CSV.upper().encode(),
        CSV.replace("-", "\u2212").encode(),
        b"Stars, bright\nsep=,\n" + CSV.encode() + b"# end\n",
        b"# RA Dec Gmag\n150.25   2.5 16.4\n  0.5 -30.125 nan\n",
        b"#INFO\n\nRA_ICRS\tDE_ICRS\tGmag\tgmag\ndeg\tdeg\tmag\tmag\n---\t---\t---\t---\n"
        b"150.25\t+02.5\t16.4\t1\n000.5\t-30.125\t \t1\n",
        b'RAJ2000;DEJ2000;Vmag\n"h:m:s";"d:m:s";mag\n--;---;--\n10 01 00;+02 30 00;16.4\n0 2 0;-30 07 30;\n',
        *(
            CSV.replace(",\n", f",{no}\n").encode()
            for no in ("99", "-99.0", "99.99", "-9.999", "1e20", "INDEF")
        ),
        b'"RA (deg)","Dec [deg]",flux\n"150.25","2.5",1e6\n0.5,-30.125,NULL\n',
    ],
)
def test_text(tmp_path, data):
    (tmp_path / "stars.csv").write_bytes(data)
    check(tmp_path / "stars.csv")


@pytest.mark.parametrize("suffix", ["fits", "fits.gz", "ecsv", "parquet", "votable", "ipac", "mrt"])
def test_formats_with_units(tmp_path, suffix):
    table = Table(
        {
            "RA": (EXPECTED["ra"] * u.deg).to(u.rad),
            "Dec": EXPECTED["dec"] * u.deg,
            "flux": [1.0, np.nan] * u.mJy,
        }
    )
    path = tmp_path / f"stars.{suffix}"
    if suffix == "parquet":
        fields = [
            pa.field(name, pa.float64(), metadata={"unit": str(table[name].unit)}) for name in table.colnames
        ]
        pq.write_table(
            pa.table([column.value for column in table.itercols()], schema=pa.schema(fields)), path
        )
    elif suffix == "mrt":
        table["RA"] = table["RA"].to(u.deg).round(6)
        table.write(path, format="ascii.mrt")
    else:
        table.write(path, format={"votable": "votable", "ipac": "ascii.ipac"}.get(suffix))
    check(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no line names an RA column"),
        ("ra,dec\n1,2\n", "no mag column"),
        ("ra,dec,mag,MAG\n1,2,3,4\n", "more than one column named 'mag'"),
        ("ra,dec,mag\n10:01:00,2,3\n", "line 2 has '10:01:00'"),
        ("ra,dec,mag\n1,2,3\n1,5,2,5,3,5\n", "line 3 has 6 fields"),
        ("ra,dec,mag\n1,2\n", "line 2 has 2 fields"),
        ("ra,dec,mag\n1,200,3\n", "dec = 200"),
        ("ra [km],dec,mag\n1,2,3\n", "not an angle"),
        ("ra;dec;flux\n1;2;575,440\n", "line 2 has '575,440', whose comma may mark thousands or decimals"),
        ("ra,dec,phot_g_mean_flux\n1,2,3\n", "electrons"),
    ],
)
def test_a_refusal_names_the_cause(tmp_path, text, message):
    (tmp_path / "stars.csv").write_text(text)
    with pytest.raises(ValueError, match=f"stars.csv.*{message}"):
        read_star_table(tmp_path / "stars.csv")


@pytest.mark.parametrize(
    ("text", "flux"),
    [
        ('ra,dec,flux\n1,2,"575,440"', 575440),
        ('ra,dec,flux\n1.5,2,"1,575,440.5"', 1575440.5),
        ("ra;dec;flux\n1.5;2;575,440", 575440),
        ("ra;dec;flux\n1.5;2;575.440", 575.44),
        ("ra;dec;flux\n1,5;2;575,440", 575.44),
        ("ra;dec;flux\n1,5;2;575.440", 575440),
        ("ra;dec;flux\n1,5;2;1.575.440,5", 1575440.5),
        ("ra;dec;flux\n1;2;575,440\n1;2;3,25", 575.44),
        ("ra;dec;flux\n1;2;575\u202f440", 575440),
        ("ra dec flux\n1 2 5.7544D+05", 575440),
        ("ra,dec,flux\n99,2,9999", 9999),
    ],
)
def test_thousands_and_decimals(tmp_path, text, flux):
    (tmp_path / "stars.csv").write_text(text)
    assert read_star_table(tmp_path / "stars.csv")["mag"][0] == pytest.approx(31.4 - 2.5 * np.log10(flux))


@pytest.mark.parametrize(
    "text",
    [
        "ra,dec,mag,pmra,pmdec\n1,2,3,99,-7.5\n1,2,3,,-999",
        "RA_ICRS|DE_ICRS|Gmag|pmRA|pmDE\ndeg|deg|mag|arcsec/yr|mas/yr\n1|2|3|0.099|-7.5\n1|2|3| | ",
        "coord_ra,coord_dec,mag,pm_ra,pm_dec\n1,1,3,4.799655e-7,-3.636103e-8\n1,1,3,nan,nan",
    ],
)
def test_proper_motions(tmp_path, text):
    (tmp_path / "stars.csv").write_text(text)
    stars = read_star_table(tmp_path / "stars.csv")
    np.testing.assert_allclose([stars["pm_ra"], stars["pm_dec"]], [[99, np.nan], [-7.5, np.nan]], rtol=1e-6)


def test_text_columns_of_a_binary_table(tmp_path):
    columns = {"ra": ["150.25", "0.5"], "dec": ["2.5", "-30.125"], "mag": ["16.4", None]}
    pq.write_table(pa.table(columns), tmp_path / "stars.parquet")
    check(tmp_path / "stars.parquet")
