"""Sphinx configuration. In Rubin's stack, documenteer's package build replaces it."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parent))

project = "meas_fpfs"
extensions = ["sphinx.ext.autodoc", "sphinx.ext.napoleon", "task_directives"]
default_role = "py:obj"
exclude_patterns = ["_build"]
autodoc_typehints = "none"
