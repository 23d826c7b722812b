"""The fit of the shipped weights: ``python -m lsst.meas.fpfs.validation.training cosmos_fits.fits FOLDER``.

It measures simulated patches of half of the COSMOS galaxies into FOLDER, keeping any that are there, and
writes ``network.json`` beside them. The campaign tests on the other half.
"""

from __future__ import annotations

__all__ = ["train"]

import dataclasses
import logging
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..analysis.weights import fit_network
from ..simulation.coadds import Tract
from ..simulation.imaging import render
from ..simulation.survey import Survey
from ..tasks.config import FpfsShearConfig
from ..tasks.shear import FpfsShearTask

_SEED, _SCENES, _NOISE_DRAWS = 2000, 150, 3
# Seeing in arcseconds, and noise in nJy a pixel: from ten years of griz to the second data preview.
_CONDITIONS = ((0.8, 0.8), (0.8, 1.3), (1.2, 4.0), (0.7, 1.3), (1.1, 2.0))
_WIDTHS, _EPOCHS, _RATE = (24, 24), 15, 0.01
_KEPT = ("feature_", "fpfs_e", "fpfs_de", "patch", "cell_x", "cell_y", "x", "y")


def _measure_scene(index: int, cosmos: str, task: FpfsShearTask) -> pa.Table:
    rng, tract = np.random.default_rng([_SEED, index]), Tract(cells=14)
    seeing, noise = _CONDITIONS[index % len(_CONDITIONS)]
    survey = Survey(
        seeing=(seeing, seeing), sky_noise=noise, half="fit", galaxy_catalog=cosmos, star_density=2.0
    )
    # Every mix of smooth and knotty galaxies, and of scattered and clustered ones.
    structure, clustering = divmod(index // len(_CONDITIONS) % 4, 2)
    survey = dataclasses.replace(survey, structure=bool(structure), clustering=bool(clustering))
    scene = render(survey.draw_sky(rng, tract), survey.draw_bands(rng, tract), tract)
    tables = []
    for draw in range(_NOISE_DRAWS):
        rows = task.run(scene.observe(rng)).catalog
        rows = rows.select([name for name in rows.column_names if name.startswith(_KEPT)])
        tables.append(rows.append_column("tract", pa.array(np.full(len(rows), index * _NOISE_DRAWS + draw))))
    return pa.concat_tables(tables)


def train(cosmos: str, folder: Path) -> None:
    """Simulate what is missing, then fit."""
    config = FpfsShearConfig()
    config.update(detection="maxima", noise_correction="light", bands=["i"])
    config.update(star_source="none", artifact_masks=[], psf_star_magnitude_limit=0.0)
    task, paths = FpfsShearTask(config=config), [folder / f"{index}.parquet" for index in range(_SCENES)]
    folder.mkdir(parents=True, exist_ok=True)
    for index, path in enumerate(paths):
        if not path.exists():
            pq.write_table(_measure_scene(index, str(Path(cosmos).resolve(strict=True)), task), path)
    network = fit_network(paths, _WIDTHS, _EPOCHS, _RATE)
    (folder / "network.json").write_text(network.to_json(made_by=f"python -m {__package__}.training"))


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    train(sys.argv[1], Path(sys.argv[2]))
