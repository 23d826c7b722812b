"""Moved."""

from .report.plots import make_report as make_report
