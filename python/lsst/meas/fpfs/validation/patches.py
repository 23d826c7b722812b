"""Cheap noise for simulated patches, and their measurement by a shipped pipeline."""

from __future__ import annotations

__all__ = ["Measured", "NoiseBank", "load_config", "measure"]

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from lsst.images.cells import CellCoadd
from lsst.pipe.base import Pipeline

from ..analysis.columns import Columns
from ..patch.measure import measure_patch
from ..readers.cell_coadd import lay_out_patch
from ..simulation.imaging import Band, Noise
from ..simulation.noise_fields import colour, noise_amplitude
from ..tasks.config import FpfsShearConfig
from .spikes import ControlVariate

_BANK_SIZE = 8


@functools.cache
def _pipeline_config(name: str) -> str:
    graph = Pipeline.from_uri(f"eups://meas_fpfs/pipelines/{name}.yaml#fpfsShear").to_graph()
    return str(graph.tasks["fpfsShear"].config.saveToString())


def load_config(pipeline: str, settings: Mapping[str, Any], psf_stars: bool = False) -> FpfsShearConfig:
    """Return the task's config in one of the shipped pipelines.

    Parameters
    ----------
    pipeline
        "shear" or "survey".
    settings
        Fields to change.
    psf_stars
        Whether to measure the stars, which takes time and is of no use for a Moffat PSF with an exact model.
    """
    config = FpfsShearConfig()
    config.loadFromString(_pipeline_config(pipeline))
    if not psf_stars:
        config.psf_star_magnitude_limit = 0
    config.update(**settings)
    config.validate()
    return config


@functools.lru_cache(maxsize=8 * _BANK_SIZE)
def _noise_field(kernel: str, shear: float, side: int, seed: int, number: int) -> np.ndarray:
    white = np.random.default_rng([seed, number]).standard_normal((side, side), dtype=np.float32)
    return colour(white, noise_amplitude(kernel, shear, side))


class NoiseBank(NamedTuple):
    """Eight periodic fields of noise, which cost less to shift than to draw."""

    seed: int

    def draw(self, rng: np.random.Generator, bands: Sequence[Band], side: int) -> Noise:
        """Deal the fields out at random, each with a random shift: a fair draw, with no repeat in it."""
        dealt = rng.permutation(_BANK_SIZE).reshape(-1, 2).tolist()
        return {
            band.name: [
                np.roll(
                    _noise_field(band.noise_kernel, shear, side, self.seed, number),
                    tuple(rng.integers(side, size=2)),
                    (0, 1),
                )
                for number, shear in zip(pair, band.noise_shears, strict=True)
            ]
            for band, pair in zip(bands, dealt, strict=False)
        }


class Measured(NamedTuple):
    rows: Columns
    cells: Columns
    psf_stars: pa.Table
    control: Columns | None
    """With detection by pixels, the points of `.ControlVariate`."""


def measure(coadds: Mapping[str, CellCoadd], config: FpfsShearConfig, rng: np.random.Generator) -> Measured:
    """Do what `.FpfsShearTask.run` does, and gather the control variate of detection by pixels."""
    variate = ControlVariate(config, rng) if config.detection == "pixels" else None
    tables = measure_patch(*lay_out_patch(coadds, config), config, observe=variate)
    control = None if variate is None else Columns(variate.take_rows())
    return Measured(Columns(tables.catalog), Columns(tables.cells), tables.psf_stars, control)
