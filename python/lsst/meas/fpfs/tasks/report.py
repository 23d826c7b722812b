"""A tract's metrics and plots, as Butler datasets."""

from __future__ import annotations

__all__ = ["FpfsReportConfig", "FpfsReportTask"]

import pyarrow as pa
from lsst.pipe.base import PipelineTask, PipelineTaskConfig, PipelineTaskConnections, Struct
from lsst.pipe.base import connectionTypes as ct

from .consolidate import TRACT


class FpfsReportConnections(PipelineTaskConnections, dimensions=TRACT):
    catalog = ct.Input(
        doc="The tract's sources.", name="object_fpfs_all", storageClass="ArrowTable", dimensions=TRACT
    )
    cells = ct.Input(
        doc="The tract's cells.", name="cell_fpfs_all", storageClass="ArrowTable", dimensions=TRACT
    )
    metrics = ct.Output(
        doc="Summary metrics, one a row.", name="fpfs_metrics", storageClass="ArrowAstropy", dimensions=TRACT
    )
    maps = ct.Output(
        doc="Source density, masked fraction and cell status.",
        name="fpfs_maps_plot",
        storageClass="Plot",
        dimensions=TRACT,
    )
    null_tests = ct.Output(
        doc="Mean shear in bins.", name="fpfs_null_tests_plot", storageClass="Plot", dimensions=TRACT
    )
    distributions = ct.Output(
        doc="Weights and responses.", name="fpfs_distributions_plot", storageClass="Plot", dimensions=TRACT
    )


class FpfsReportConfig(PipelineTaskConfig, pipelineConnections=FpfsReportConnections):
    """Configuration of `FpfsReportTask`."""


class FpfsReportTask(PipelineTask):
    """Summarize a tract in metrics, maps and null tests."""

    ConfigClass = FpfsReportConfig
    _DefaultName = "fpfsReport"

    def run(self, catalog: pa.Table, cells: pa.Table) -> Struct:
        """Return the table ``metrics`` and the figures ``maps``, ``null_tests`` and ``distributions``."""
        # Every job imports this module, and only this one needs Matplotlib.
        from ..analysis.plots import make_report

        return Struct(**make_report(catalog, cells)._asdict())
