"""A tract's metrics and plots, as Butler datasets."""

from __future__ import annotations

__all__ = ["FpfsReportConfig", "FpfsReportTask"]

from collections.abc import Sequence

import pyarrow as pa
from lsst.pipe.base import PipelineTask, PipelineTaskConfig, PipelineTaskConnections, Struct
from lsst.pipe.base import connectionTypes as ct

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
    psf_trends = _plot("psf_trends", "Those residuals against magnitude and colour.")
    psf_correlations = _plot("psf_correlations", "Rho and tau, and the PSF's term in xi_plus.")


class FpfsReportConfig(PipelineTaskConfig, pipelineConnections=FpfsReportConnections):
    """Configuration of `FpfsReportTask`."""


class FpfsReportTask(PipelineTask):
    """Summarize a tract in verdicts, metrics, maps and null tests."""

    ConfigClass = FpfsReportConfig
    _DefaultName = "fpfsReport"

    def run(
        self,
        catalog: pa.Table,
        cells: pa.Table,
        psf_stars: pa.Table | None = None,
        masks: Sequence[pa.Table] = (),
    ) -> Struct:
        """Return the table ``metrics``, and a figure under the name of each other output."""
        # Every job imports this module, and only this one needs Matplotlib.
        from ..analysis.report.plots import make_report

        return Struct(**make_report(catalog, cells, psf_stars, masks or None)._asdict())
