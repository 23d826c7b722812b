"""The notebook's cells, run on a simulated cluster."""

import json

import matplotlib
import numpy as np
import pytest
from scenes import ROOT

from lsst.meas.fpfs.simulation.coadds import Tract
from lsst.meas.fpfs.simulation.cosmos import Population
from lsst.meas.fpfs.simulation.imaging import Band, render
from lsst.meas.fpfs.simulation.lensing import halo
from lsst.meas.fpfs.simulation.repository import COLLECTION, create_repository, put_coadds, register_tracts
from lsst.meas.fpfs.simulation.sky import draw_sky
from lsst.meas.fpfs.simulation.stamps import moffat

TRACT = Tract(cells=12)
PEAK, CORE = 0.2, 1.5  # The shear is PEAK out to CORE arcminutes, and falls as 1 / r beyond.


@pytest.mark.slow
def test_from_a_butler_to_a_profile(tmp_path):
    pytest.importorskip("treecorr")
    matplotlib.use("agg")
    rng, middle = np.random.default_rng(0), TRACT.side / 2
    shear = halo(middle, middle, CORE * 300, PEAK)
    scene = render(
        draw_sky(rng, TRACT.side, Population(None)), [Band("i", moffat(0.9), sigma=1.0)], TRACT, shear
    )
    with create_repository(tmp_path / "source") as butler:
        register_tracts(butler, [TRACT])
        put_coadds(butler, scene.observe(rng).values())
    centre = TRACT.projection.pixel_to_sky(x=middle - TRACT.cell_size, y=middle - TRACT.cell_size)

    names = {"REPOSITORY": str(tmp_path / "source"), "COLLECTIONS": [COLLECTION], "FOLDER": tmp_path / "out"}
    names |= {"RA": centre.ra.deg, "DEC": centre.dec.deg, "INNER": 0.7, "OUTER": 3.0}
    for cell in json.loads((ROOT / "notebooks" / "cluster_shear.ipynb").read_text())["cells"]:
        if cell["cell_type"] == "code" and "parameters" not in cell["metadata"].get("tags", []):
            exec("".join(cell["source"]), names)
    names["butler"].close()

    profile = names["profile"]
    truth = PEAK * np.minimum(1, CORE / profile["theta"])
    precision = np.sum((truth / profile["error"]) ** 2)
    amplitude = np.sum(profile["gamma_t"] * truth / profile["error"] ** 2) / precision
    assert precision > 7**2 and abs(amplitude - 1) < 3 / precision**0.5
