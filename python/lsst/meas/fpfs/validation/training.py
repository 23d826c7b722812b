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
from ..estimator.features import describe_light, spin_2_modes
from ..estimator.fields import CellFields
from ..estimator.modes import shapelets, third_moments
from ..estimator.stencils import MAX_ORDER
from ..estimator.weights import as_columns, describe_maxima
from ..patch.cell_meter import MeasuredCell
from ..patch.measure import measure_patch
from ..readers.cell_coadd import lay_out_patch
from ..simulation.coadds import Tract
from ..simulation.imaging import draw_light
from ..simulation.patch import Patch
from ..simulation.survey import DP2_EXACT
from ..tasks.config import FpfsShearConfig
from .patches import NoiseBank, load_config
from .slices import differentiate_light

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
_FELT_AT = 5.0  # (k sigma)^2, as `.felt_by_galaxies` assumes.
_KEPT = ("feature_envelope", "feature_denvelope", "patch", "cell_x", "cell_y", "x", "y")


def _shape_columns(tables: np.ndarray, sigma_0: np.ndarray, config: FpfsShearConfig) -> dict[str, np.ndarray]:
    """Return the features and the unmixed modes of maxima."""
    d = describe_maxima(tables, sigma_0).derivatives
    modes, (t1, t3) = shapelets(d), third_moments(d)
    columns = as_columns("feature_", describe_light(modes, t1, t3))
    for prefix, mode in zip(_PREFIXES, spin_2_modes(modes, t1, t3), strict=True):
        shape = mode / (d[0, 0] + config.c0)
        columns |= as_columns(prefix, {"e1": shape.real, "e2": shape.imag})
    return {name: column.astype(np.float32) for name, column in columns.items()}


def _measure(
    coadds: Mapping[str, CellCoadd], light: np.ndarray, config: FpfsShearConfig
) -> dict[str, np.ndarray]:
    """Return the columns that the fit needs, given the galaxies' light from `.draw_light`."""
    seen, (layout, planes) = [], lay_out_patch(coadds, config)

    def keep(fields: CellFields, mask: np.ndarray, cell: MeasuredCell) -> None:
        places = cell.candidates.peaks + cell.candidates.offsets + fields.corner
        true = np.tensordot(
            differentiate_light(light, places, cell.sigma, MAX_ORDER + 2), cell.noise.band_weights, (1, 0)
        )
        seen.append((places + layout.padded_box.start, cell.candidates.shape_derivatives, true))

    rows = Columns(measure_patch(layout, planes, config, observe=keep).catalog)
    places, tables, true = map(np.concatenate, zip(*seen, strict=True))
    _, found = KDTree(places).query(np.column_stack([rows["y_centroid"], rows["x_centroid"]]))
    tables, true, sigma_0 = tables[found], true[found], rows["fpfs_m00"] / rows["fpfs_snr"]
    columns = {name: rows[name] for name in rows.names if name.startswith(_KEPT)} | _shape_columns(
        tables, sigma_0, config
    )
    # The response to a PSF error that the stars would take for none: one that is zero where galaxies feel it.
    tables[:, 1] = -true[:, 2:, :-2] - true[:, :-2, 2:] - _FELT_AT * true[:, :-2, :-2]
    unseen = _shape_columns(tables, sigma_0, config)
    unseen |= {f"feature_denvelope_dpsf{n}": np.zeros(len(found), np.float32) for n in (1, 2)}
    return columns | {name.replace("_dpsf", "_dunseen"): unseen[name] for name in unseen if "_dpsf" in name}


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
    light = draw_light(patch.sky.lensed((0, 0)), list(bands), tract.side)
    for draw in range(_NOISE_DRAWS):
        columns = _measure(
            patch.observe(scene, NoiseBank(_SEED).draw(rng, patch.bands, tract.side)), light, config
        )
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
