"""Simulated patches, cheap noise for them, and their measurement by a shipped pipeline."""

from __future__ import annotations

__all__ = ["Measured", "NoiseBank", "Patch", "load_config", "measure"]

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from lsst.images.cells import CellCoadd
from lsst.pipe.base import Pipeline

from ..analysis.columns import Columns
from ..patch.measure import measure_patch
from ..readers.cell_coadd import lay_out_patch
from ..simulation.coadds import Tract
from ..simulation.imaging import Band, Noise, Rendering, render_each
from ..simulation.lensing import Shear
from ..simulation.noise_fields import colour, noise_amplitude
from ..simulation.sky import Sky
from ..simulation.survey import Survey
from ..tasks.config import FpfsShearConfig
from .spikes import ControlVariate

_TRACT_IDS = (4000, 15000)
_BANK_SIZE = 8


@functools.cache
def _pipeline_config(name: str) -> str:
    graph = Pipeline.from_uri(f"eups://meas_fpfs/pipelines/{name}.yaml#fpfsShear").to_graph()
    return str(graph.tasks["fpfsShear"].config.saveToString())


def load_config(pipeline: str, settings: Mapping[str, Any]) -> FpfsShearConfig:
    """Return the task's config in one of the shipped pipelines, with some settings changed."""
    config = FpfsShearConfig()
    config.loadFromString(_pipeline_config(pipeline))
    config.psf_star_magnitude_limit = 0  # The PSF stars take time, and change no row.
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
                    _noise_field(band.noise_kernel, band.noise_shear, side, self.seed, number),
                    tuple(rng.integers(side, size=2)),
                    (0, 1),
                )
                for number in pair
            ]
            for band, pair in zip(bands, dealt, strict=False)
        }


class Patch:
    """One patch of a survey: its sky, its PSFs and depths, and its defects."""

    def __init__(self, survey: Survey, cells: int, rng: np.random.Generator) -> None:
        # The tract seeds any noise that the task makes for itself.
        self.survey, self.tract = survey, Tract(cells=cells, id=int(rng.integers(*_TRACT_IDS)))
        # Surveys that differ in one respect then agree in all others.
        for_sky, for_bands = rng.spawn(2)
        self.sky, self.bands = survey.draw_sky(for_sky, self.tract), survey.draw_bands(for_bands, self.tract)
        self._smear_seed, self._defect_seed = rng.integers(2**63, size=2)

    def render(self, views: Sequence[tuple[Sky, Shear]]) -> list[Rendering]:
        """Render versions of the sky, each under a shear."""
        views = [(sky.with_stray_light(), shear) for sky, shear in views]
        smear = self.survey.draw_smear(np.random.default_rng(self._smear_seed), self.tract, views[0][0])
        return render_each(views, self.bands, self.tract, smear)

    def observe(self, rendering: Rendering, noise: Noise) -> dict[str, CellCoadd]:
        """Add noise; the defects are the same each time."""
        return rendering.observe(np.random.default_rng(self._defect_seed), noise=noise)


class Measured(NamedTuple):
    rows: Columns
    cells: Columns
    control: Columns | None
    """For pixel rows, those of `.ControlVariate`."""


def measure(coadds: Mapping[str, CellCoadd], config: FpfsShearConfig, rng: np.random.Generator) -> Measured:
    """Do what `.FpfsShearTask.run` does, and gather the control variate of pixel rows."""
    variate = ControlVariate(config, rng) if config.detection == "pixels" else None
    tables = measure_patch(*lay_out_patch(coadds, config), config, observe=variate)
    control = None if variate is None else Columns(variate.take_rows())
    return Measured(Columns(tables.catalog), Columns(tables.cells), control)
