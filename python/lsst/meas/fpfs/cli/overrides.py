"""The options -C and -c."""

from __future__ import annotations

__all__ = ["make_overrides", "split_assignment"]

from lsst.pipe.base.configOverrides import ConfigOverrides

from ..tasks.config import FpfsShearConfig
from ..tasks.shipped import resolve


def split_assignment(assignment: str) -> tuple[str, str]:
    """Split ``FIELD=VALUE``, for a field of `FpfsShearConfig`."""
    field, equals, value = assignment.partition("=")
    if not equals or field.partition(".")[0] not in FpfsShearConfig():
        fields = ", ".join(FpfsShearConfig())
        raise ValueError(f"--config {assignment!r} must be FIELD=VALUE, with one of the fields {fields}.")
    return field, value


def make_overrides(files: list[str], assignments: list[str]) -> ConfigOverrides:
    """Collect the files, and then the assignments."""
    overrides = ConfigOverrides()
    for path in files:
        overrides.addFileOverride(resolve(path))
    for assignment in assignments:
        overrides.addValueOverride(*split_assignment(assignment))
    return overrides
