"""A tract's metrics and plots, as Butler datasets."""

from __future__ import annotations

__all__ = ["FpfsReportConfig", "FpfsReportTask"]

from collections.abc import Sequence
from typing import Any

import pyarrow as pa
from lsst.pex.config import Field
from lsst.pipe.base import (
    AlgorithmError,
    AnnotatedPartialOutputsError,
    InputQuantizedConnection,
    OutputQuantizedConnection,
    PipelineTask,
    PipelineTaskConfig,
    PipelineTaskConnections,
    QuantumContext,
    Struct,
)
from lsst.pipe.base import connectionTypes as ct
from lsst.utils.timer import timeMethod

from .consolidate import TRACT


def _plot(name: str, doc: str) -> ct.Output:
    return ct.Output(doc=doc, name=f"fpfs_{name}_plot", storageClass="Plot", dimensions=TRACT)


class FpfsReportConnections(PipelineTaskConnections, dimensions=TRACT):
    catalog = ct.Input(
        doc="The tract's sources.", name="object_fpfs_all", storageClass="ArrowTable", dimensions=TRACT
    )
    cells = ct.Input(
        doc="The tract's cells.", name="cell_fpfs_all", storageClass="ArrowTable", dimensions=TRACT
    )
    psf_stars = ct.Input(
        doc="The stars that test the PSF model.",
        name="psf_star_fpfs_all",
        storageClass="ArrowTable",
        dimensions=TRACT,
        minimum=0,
        deferGraphConstraint=True,
    )
    masks = ct.Input(
        doc="Each patch's masked stars.",
        name="star_mask_fpfs_patch",
        storageClass="ArrowTable",
        dimensions=(*TRACT, "patch"),
        multiple=True,
        minimum=0,
        deferGraphConstraint=True,
    )
    metrics = ct.Output(
        doc="Summary metrics, one a row.", name="fpfs_metrics", storageClass="ArrowAstropy", dimensions=TRACT
    )
    verdicts = _plot("verdicts", "The area, n_eff, the forecast bias, and each null test's significance.")
    maps = _plot("maps", "Source density, masked fraction and cell status.")
    null_tests = _plot("null_tests", "Mean shear in bins.")
    distributions = _plot("distributions", "Weights and responses.")
    patterns = _plot("patterns", "Shear about bright stars and cell centres, and B modes.")
    psf_maps = _plot("psf_maps", "The PSF model's residuals on the sky.")
    psf_trends = _plot("psf_trends", "The stars' size and residuals against magnitude and colour.")
    psf_correlations = _plot("psf_correlations", "Rho and tau, and the PSF's term in xi_plus.")


class FpfsReportConfig(PipelineTaskConfig, pipelineConnections=FpfsReportConnections):
    """Configuration of `FpfsReportTask`."""

    blind = Field[bool](
        doc="Show nothing of the lensing signal in any metric or plot. Every null test still runs.",
        default=False,
    )
    correct_psf = Field[bool](
        doc="Check the shear after its PSF correction, from the catalog's columns or else the stars.",
        default=True,
    )


class NoReportError(AlgorithmError, ValueError):
    """A tract's tables allow no report."""

    def __init__(self, reason: str, n_sources: int, n_cells: int) -> None:
        super().__init__(reason)
        self._counts = {"n_sources": n_sources, "n_cells": n_cells}

    @property
    def metadata(self) -> dict[str, Any]:
        return self._counts


class FpfsReportTask(PipelineTask):
    """Summarize a tract in verdicts, metrics, maps and null tests."""

    ConfigClass = FpfsReportConfig
    config: FpfsReportConfig
    _DefaultName = "fpfsReport"

    def runQuantum(
        self,
        butlerQC: QuantumContext,
        inputRefs: InputQuantizedConnection,
        outputRefs: OutputQuantizedConnection,
    ) -> None:
        try:
            super().runQuantum(butlerQC, inputRefs, outputRefs)
        except AlgorithmError as error:  # Only an annotated error's metadata reach the Butler.
            raise AnnotatedPartialOutputsError.annotate(error, self, log=self.log) from error

    @timeMethod
    def run(
        self,
        catalog: pa.Table,
        cells: pa.Table,
        psf_stars: pa.Table | None = None,
        masks: Sequence[pa.Table] = (),
    ) -> Struct:
        """Check one tract.

        Parameters
        ----------
        catalog, cells, psf_stars
            ``object_fpfs_all``, ``cell_fpfs_all`` and ``psf_star_fpfs_all``.
        masks
            Each patch's ``star_mask_fpfs_patch``.

        Returns
        -------
        results : `lsst.pipe.base.Struct`
            The astropy table ``metrics``, and a Matplotlib figure under the name of each other output.
        """
        # Every job imports this module, and only this one needs Matplotlib.
        from ..analysis.report.combined import examine
        from ..analysis.report.plots import draw_report
        from ..analysis.report.verdicts import Status, headline, judge

        options = {"blind": self.config.blind, "correct_psf": self.config.correct_psf}
        try:
            found = examine(catalog, cells, psf_stars, list(masks) or None, **options)
        except ValueError as error:
            raise NoReportError(str(error), len(catalog), len(cells)) from error
        verdicts = judge(found)
        self.log.info("%s: %s", found.title, headline(verdicts))
        self.metadata["n_sources"] = len(catalog)
        self.metadata["n_failed_verdicts"] = sum(verdict.status is Status.FAIL for verdict in verdicts)
        return Struct(**draw_report(found)._asdict())
