"""Sphinx configuration. In Rubin's stack, documenteer's package build replaces it."""

project = "meas_fpfs"
extensions = ["sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "py:obj"
exclude_patterns = ["_build"]
autodoc_typehints = "none"
