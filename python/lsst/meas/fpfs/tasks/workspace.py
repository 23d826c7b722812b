"""A local repository that is filled, a patch at a time, from a Butler that is only read."""

from __future__ import annotations

__all__ = ["COLLECTION", "LABEL", "Workspace"]

import shutil
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import pyarrow as pa
from lsst.daf.butler import Butler, DataCoordinate, DatasetRef, MissingDatasetTypeError, Quantum
from lsst.pipe.base import ExecutionResources, PipelineGraph, TaskFactory
from lsst.pipe.base.all_dimensions_quantum_graph_builder import AllDimensionsQuantumGraphBuilder
from lsst.pipe.base.pipeline_graph import IncompatibleDatasetTypeError, TaskNode
from lsst.pipe.base.quantum_graph import PredictedQuantumGraph
from lsst.pipe.base.single_quantum_executor import SingleQuantumExecutor

from .config import IMAGE_TYPE_ADVICE

COLLECTION = "fpfs"
LABEL = "fpfsShear"


def _open_repository(root: Path, source: Butler, origin: str) -> Butler:
    """Open the repository, which must be one of ours, since inputs are deleted from it after use."""
    if not root.exists():
        # Made under another name, so that an interruption leaves no half of one.
        unfinished = root.with_name("unfinished_repo")
        shutil.rmtree(unfinished, ignore_errors=True)
        Butler.makeRepo(unfinished, dimensionConfig=source.dimensions.dimensionConfig)
        with Butler.from_config(unfinished, writeable=True) as butler:
            butler.collections.register(COLLECTION, doc=origin)
        unfinished.rename(root)
    with Butler.from_config(root) as butler:
        found = (
            butler.collections.get_info(COLLECTION).doc if COLLECTION in butler.collections.query("*") else ""
        )
    if found != origin:
        raise ValueError(f"{root} holds {found or 'other data'}, not {origin}. Choose another folder.")
    return Butler.from_config(root, writeable=True)


class Workspace:
    """The repository ``folder/repo``. A quantum is done once its metadata are there, as they come last."""

    def __init__(self, folder: Path, source: Butler, graph: PipelineGraph, skymap: str, cores: int) -> None:
        self._root, self._source, self._skymap = folder / "repo", source, skymap
        self._shear, self._later = graph.select(LABEL), graph.select(f"~{LABEL}")
        origin = f"shear from the collections {list(source.collections.defaults)} of {skymap}"
        self._butler = _open_repository(self._root, source, origin)
        self._executor = SingleQuantumExecutor(
            butler=self._butler,
            task_factory=TaskFactory(),
            resources=ExecutionResources(num_cores=cores),
            raise_on_partial_outputs=False,  # A patch that cannot be measured must not stop its tract.
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._butler.close()

    def plan(self, where: str, bind: Mapping[str, Any]) -> list[Quantum]:
        """Return the shear task's quanta for a query of the source."""
        try:
            predicted = self._predict(self._source, self._shear, where, bind)
        except IncompatibleDatasetTypeError as error:
            raise ValueError(f"{error} For another type of coadd, {IMAGE_TYPE_ADVICE}.") from error
        self._shear = predicted.pipeline_graph
        return sorted(predicted.build_execution_quanta().values(), key=_data_id)

    def is_done(self, patch: Quantum) -> bool:
        """Say whether a patch has been measured, or found to have nothing to measure."""
        return self._has_finished(self._shear.tasks[LABEL], _data_id(patch))

    def measure(self, patch: Quantum) -> None:
        """Fetch a patch's inputs, measure it, and delete the copies of its coadds."""
        task, data_id = self._shear.tasks[LABEL], _data_id(patch)
        self._remove_outputs([task, *self._later.tasks.values()], data_id)
        fetched = {
            kind.name: [self._shear.dataset_types[kind.name].generalize_ref(ref) for ref in refs]
            for kind, refs in patch.inputs.items()
        }
        everything = [ref for refs in fetched.values() for ref in refs]
        self._butler.transfer_from(self._source, everything, transfer="copy", transfer_dimensions=True)
        try:
            self._executor.execute(task, patch)
        finally:
            self._remove(fetched[task.inputs["coadds"].dataset_type_name])

    def finish_tracts(self, patches: Sequence[Quantum]) -> None:
        """Run the rest of the pipeline on each tract that has new patches."""
        tasks = list(self._later.tasks.values())
        for tract, patch in {_data_id(patch)["tract"]: patch for patch in patches}.items():
            if all(self._has_finished(task, _data_id(patch)) for task in tasks):
                continue
            self._remove_outputs(tasks, _data_id(patch))
            predicted = self._predict(self._butler, self._later, "tract = :id", {"id": tract})
            quanta = predicted.build_execution_quanta()
            for key in predicted:
                task = predicted.quantum_only_xgraph.nodes[key]["pipeline_node"]
                self._executor.execute(task, quanta[key])

    def read(self, connection: str, patches: Sequence[Quantum]) -> list[pa.Table]:
        """Return one of the shear task's outputs, for those of the patches that have it."""
        name = self._shear.tasks[LABEL].outputs[connection].dataset_type_name
        return [self._butler.get(ref) for patch in patches for ref in self._find([name], _data_id(patch))]

    def _predict(
        self, butler: Butler, graph: PipelineGraph, where: str, bind: Mapping[str, Any]
    ) -> PredictedQuantumGraph:
        """Build a quantum graph, and ready the repository for it."""
        builder = AllDimensionsQuantumGraphBuilder(
            graph,
            butler,
            where=f"skymap = :map AND {where}",
            bind={"map": self._skymap, **bind},
            input_collections=butler.collections.defaults or [COLLECTION],
            output_run=COLLECTION,
            clobber=True,
        )
        predicted = builder.finish(attach_datastore_records=False).assemble()
        if len(predicted):
            predicted.pipeline_graph.register_dataset_types(self._butler)
            self._store_settings(predicted)
        return predicted

    def _store_settings(self, predicted: PredictedQuantumGraph) -> None:
        """Store the tasks' configs, or check them against those that are stored."""
        tasks = predicted.pipeline_graph.tasks.values()
        stored = [self._find([task.init.config_output.dataset_type_name]) for task in tasks]
        for task, refs in zip(tasks, stored, strict=True):
            changes: list[str] = []
            if refs and not task.config.compare(
                self._butler.get(refs[0]), shortcut=False, output=changes.append
            ):
                raise ValueError(
                    f"{self._root} was begun with other settings; choose another folder. {'; '.join(changes)}"
                )
        if not all(stored):
            names = [edge.dataset_type_name for task in tasks for edge in task.init.iter_all_outputs()]
            self._remove(self._find(names))
            predicted.write_init_outputs(self._butler)
            if not self._find([predicted.pipeline_graph.packages_dataset_type.name]):
                predicted.write_packages(self._butler)
            predicted.write_configs(self._butler)

    def _find(self, names: Iterable[str], data_id: DataCoordinate | None = None) -> list[DatasetRef]:
        found = []
        for name in names:
            try:
                dimensions = self._butler.get_dataset_type(name).dimensions
            except MissingDatasetTypeError:
                continue
            own_id = {key: data_id[key] for key in dimensions.required} if data_id else {}
            if ref := self._butler.find_dataset(name, own_id, collections=COLLECTION):
                found.append(ref)
        return found

    def _has_finished(self, task: TaskNode, data_id: DataCoordinate) -> bool:
        return bool(self._find([task.metadata_output.dataset_type_name], data_id))

    def _remove_outputs(self, tasks: Sequence[TaskNode], data_id: DataCoordinate) -> None:
        names = [edge.dataset_type_name for task in tasks for edge in task.iter_all_outputs()]
        self._remove(self._find(names, data_id))

    def _remove(self, refs: Sequence[DatasetRef]) -> None:
        if refs:
            self._butler.pruneDatasets(refs, disassociate=True, unstore=True, purge=True)


def _data_id(quantum: Quantum) -> DataCoordinate:
    assert quantum.dataId is not None
    return quantum.dataId
