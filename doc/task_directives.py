"""The directives of Rubin's task pages, for a build without its Sphinx extension, which PyPI lacks."""

from docutils import nodes
from lsst.pex.config import ConfigurableField
from lsst.utils import doImportType
from sphinx.util.docutils import SphinxDirective

_INHERITED = ("connections", "saveLogOutput")


class _TaskDirective(SphinxDirective):
    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        task = doImportType(self.arguments[0])
        return self.parse_text_to_nodes("\n".join(self.lines(task)))

    def lines(self, task: type) -> list[str]:
        return []


class _ApiSummary(_TaskDirective):
    def lines(self, task: type) -> list[str]:
        module, _, name = self.arguments[0].rpartition(".")
        lines = [".. code-block:: python", "", f"   from {module} import {name}", ""]
        return [*lines, f".. automethod:: {module}::{name}.run", "   :no-index:"]


class _Subtasks(_TaskDirective):
    def lines(self, task: type) -> list[str]:
        names = [
            name for name, field in task.ConfigClass._fields.items() if isinstance(field, ConfigurableField)
        ]
        return [f"- ``{name}``" for name in names] or ["No subtasks."]


class _Fields(_TaskDirective):
    def lines(self, task: type) -> list[str]:
        lines = []
        for name, field in task.ConfigClass._fields.items():
            if name not in _INHERITED:
                lines += [f"``{name}`` = ``{field.default!r}``", f"   {' '.join(field.doc.split())}", ""]
        return lines or ["No fields but the names of its datasets, in ``connections``."]


def setup(app) -> None:
    app.add_directive("lsst-task-topic", _TaskDirective)
    app.add_directive("lsst-task-api-summary", _ApiSummary)
    app.add_directive("lsst-task-config-subtasks", _Subtasks)
    app.add_directive("lsst-task-config-fields", _Fields)
