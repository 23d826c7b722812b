"""Measurements that need a process of their own."""

from __future__ import annotations

__all__ = ["peak_gigabytes", "run_python"]

import subprocess
import sys

from ..simulation.repository import command_environment

# A process forked from this one would inherit its peak memory, so a small one starts the command.
_PEAK_MEMORY = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


def run_python(code: str, *arguments: str) -> float:
    """Run code that prints one number."""
    return float(subprocess.check_output([sys.executable, "-c", code, *arguments], env=command_environment()))


def peak_gigabytes(*command: str) -> float:
    """Return a command's greatest resident memory."""
    return run_python(_PEAK_MEMORY, *command) / 1e9
