"""The fit of the shipped weights: ``python -m lsst.meas.fpfs.validation.training cosmos_fits.fits FOLDER``.

It measures simulated patches of half of the COSMOS galaxies into FOLDER, keeping any that are there, and
writes ``network.json`` beside them. The campaign tests on the other half.
"""

from __future__ import annotations

__all__ = ["train"]

import dataclasses
import logging
import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from lsst.images.cells import CellCoadd
from scipy.spatial import KDTree

from ..analysis.columns import Columns
from ..analysis.weights import fit_network
from ..estimator.features import spin_2_modes
from ..estimator.fields import CellFields
from ..estimator.weights import as_columns, describe_maxima
from ..masks.smoothed import SmoothedMask
from ..patch.cell_loop import MeasuredCell
from ..patch.measure import measure_patch
from ..readers.cell_coadd import lay_out_patch
from ..simulation.coadds import Tract
from ..simulation.patch import Patch
from ..simulation.survey import DP2_EXACT
from ..tasks.config import FpfsShearConfig
from .patches import NoiseBank, load_config

_SEED, _SCENES, _NOISE_DRAWS = 2000, 120, 3
# The bands, the years of LSST, and the range of the seeing in arcseconds.
_CONDITIONS = (
    ("griz", 1.0, (1.0, 1.4)),
    ("griz", 10.0, (1.0, 1.4)),
    ("griz", 10.0, (0.7, 0.9)),
    ("griz", 1.0, (0.9, 1.2)),
    ("i", 10.0, (0.7, 1.1)),
)
_PLAIN = dataclasses.replace(
    DP2_EXACT,
    half="fit",
    magnitudes=(17.5, 27.0),
    stamp_size=51,
    bright_stars=False,
    defects=False,
    repaired=0.0,
    subtract_sky=False,
)
_SETTINGS = {"psf_wings": "keep", "align_bands": False, "star_source": "none", "artifact_masks": []}
_WIDTHS, _EPOCHS, _RATE, _PSF_PENALTY = (32, 32), 24, 0.01, 0.03
_PREFIXES = [f"mode{n}_" for n in range(5)]
_KEPT = ("feature_", "patch", "cell_x", "cell_y", "x", "y")


def _measure(coadds: Mapping[str, CellCoadd], config: FpfsShearConfig) -> dict[str, np.ndarray]:
    """Return the columns that the fit needs; a catalog lacks the unmixed modes."""
    places, tables, (layout, planes) = [], [], lay_out_patch(coadds, config)

    def keep(fields: CellFields, mask: SmoothedMask, cell: MeasuredCell) -> None:
        places.append(
            cell.candidates.peaks + cell.candidates.offsets + fields.corner + layout.padded_box.start
        )
        tables.append(cell.candidates.shape_derivatives)

    rows = Columns(measure_patch(layout, planes, config, observe=keep).catalog)
    _, found = KDTree(np.concatenate(places)).query(np.column_stack([rows["y_centroid"], rows["x_centroid"]]))
    derivatives, sigma_0 = (
        describe_maxima(np.concatenate(tables)[found]).derivatives,
        rows["fpfs_m00"] / rows["fpfs_snr"],
    )
    d = {index: derivative / sigma_0 for index, derivative in derivatives.items()}
    columns = {name: rows[name] for name in rows.names if name.startswith(_KEPT)}
    for prefix, mode in zip(_PREFIXES, spin_2_modes(d), strict=True):
        shape = mode / (d[0, 0] + config.c0)
        columns |= {
            n: c.astype(np.float32)
            for n, c in as_columns(prefix, {"e1": shape.real, "e2": shape.imag}).items()
        }
    return columns


def _measure_scene(index: int, cosmos: str) -> pa.Table:
    rng, tract = np.random.default_rng([_SEED, index]), Tract(cells=20)
    bands, years, seeing = _CONDITIONS[index % len(_CONDITIONS)]
    # Every mix of smooth and knotty galaxies, and of scattered and clustered ones.
    structure, clustering = map(bool, divmod(index // len(_CONDITIONS) % 4, 2))
    survey = dataclasses.replace(_PLAIN, bands=bands, years=years, seeing=seeing, galaxy_catalog=cosmos)
    patch, tables = (
        Patch(dataclasses.replace(survey, structure=structure, clustering=clustering), tract, rng),
        [],
    )
    (scene,), config = patch.render([(patch.sky, (0, 0))]), load_config("survey", _SETTINGS)
    for draw in range(_NOISE_DRAWS):
        columns = _measure(patch.observe(scene, NoiseBank(_SEED).draw(rng, patch.bands, tract.side)), config)
        tables.append(pa.table(columns | {"tract": np.full(len(columns["x"]), index * _NOISE_DRAWS + draw)}))
    return pa.concat_tables(tables)


def train(cosmos: str, folder: Path) -> None:
    """Simulate what is missing, then fit."""
    paths = [folder / f"{index}.parquet" for index in range(_SCENES)]
    folder.mkdir(parents=True, exist_ok=True)
    for index, path in enumerate(paths):
        if not path.exists():
            pq.write_table(_measure_scene(index, str(Path(cosmos).resolve(strict=True))), path)
    network = fit_network(paths, _PREFIXES, _WIDTHS, _EPOCHS, _RATE, _PSF_PENALTY)
    (folder / "network.json").write_text(network.to_json(made_by=f"python -m {__package__}.training"))


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    train(sys.argv[1], Path(sys.argv[2]))
