"""The campaign as pipeline tasks. They read no pixels: each patch of any skymap stands for some batches."""

from __future__ import annotations

__all__ = ["FpfsValidationSummaryTask", "FpfsValidationTask"]

from typing import Any

from lsst.pex.config import Field, ListField
from lsst.pipe.base import (
    InputQuantizedConnection,
    OutputQuantizedConnection,
    PipelineTask,
    PipelineTaskConfig,
    PipelineTaskConnections,
    QuantumContext,
    Struct,
)
from lsst.pipe.base import connectionTypes as ct

from ..tasks.config import PATCH
from .batch import is_current, run_batch
from .cases import CASES
from .plots import plot_results
from .results import summarize


class FpfsValidationConnections(PipelineTaskConnections, dimensions=PATCH):
    batches = ct.Output(
        doc="Each batch's sums.",
        name="fpfs_validation_batches",
        storageClass="StructuredDataDict",
        dimensions=PATCH,
    )


class FpfsValidationConfig(PipelineTaskConfig, pipelineConnections=FpfsValidationConnections):
    cases = ListField[str](
        "The cases to run.", default=["baseline"], minLength=1, itemCheck=lambda name: name in CASES
    )
    batches_per_quantum = Field[int](
        "Batches of each case in one quantum.", default=20, check=lambda count: count > 0
    )


class FpfsValidationTask(PipelineTask):
    """Run some batches of the bias campaign."""

    ConfigClass = FpfsValidationConfig
    _DefaultName = "fpfsValidate"
    config: FpfsValidationConfig

    def runQuantum(
        self,
        butlerQC: QuantumContext,
        inputRefs: InputQuantizedConnection,
        outputRefs: OutputQuantizedConnection,
    ) -> None:
        data_id: Any = butlerQC.quantum.dataId
        record = data_id.records["skymap"]
        butlerQC.put(
            self.run(data_id["tract"] * record.patch_nx_max * record.patch_ny_max + data_id["patch"]),
            outputRefs,
        )

    def run(self, quantum: int) -> Struct:
        """Return ``batches``, by case and index.

        Parameters
        ----------
        quantum
            A number of this quantum's own, so that no two share an index.
        """
        for name in self.config.cases:
            self.log.info("Case %s uses %s.", name, CASES[name].estimator)
        count = self.config.batches_per_quantum
        indices = range(quantum * count, (quantum + 1) * count)
        return Struct(
            batches={
                name: {index: run_batch(CASES[name], index) for index in indices}
                for name in self.config.cases
            }
        )


class FpfsValidationSummaryConnections(PipelineTaskConnections, dimensions=("skymap",)):
    parts = ct.Input(
        doc="Each batch's sums.",
        name="fpfs_validation_batches",
        storageClass="StructuredDataDict",
        dimensions=PATCH,
        multiple=True,
    )
    results = ct.Output(
        doc="The biases.", name="fpfs_validation_results", storageClass="ArrowAstropy", dimensions=("skymap",)
    )
    plot = ct.Output(
        doc="The biases, plotted.", name="fpfs_validation_plot", storageClass="Plot", dimensions=("skymap",)
    )


class FpfsValidationSummaryConfig(PipelineTaskConfig, pipelineConnections=FpfsValidationSummaryConnections):
    pass


class FpfsValidationSummaryTask(PipelineTask):
    """Turn the campaign's batches into biases."""

    ConfigClass = FpfsValidationSummaryConfig
    _DefaultName = "fpfsValidationSummary"

    def run(self, parts: list[dict[str, dict[int, Any]]]) -> Struct:
        """Return the table ``results`` and the figure ``plot``.

        Parameters
        ----------
        parts
            Each quantum's ``batches``. A batch counts once at most, and not if other code made it.
        """
        found = [(name, *item) for part in parts for name, own in part.items() for item in own.items()]
        current = [batch for batch in found if is_current(batch[2])]
        if not current:
            raise ValueError("No batch was made by this version of the code; run fpfsValidate again.")
        if stale := len(found) - len(current):
            self.log.warning("%d batches were made by another version of the code, and are left out.", stale)
        batches = {name: {index: record for own, index, record in current if own == name} for name in CASES}
        results = summarize(CASES, batches)
        return Struct(results=results, plot=plot_results(results)["bias"])
