"""A Parsl site for one machine, which talks only to the loopback address."""

from __future__ import annotations

__all__ = ["Loopback"]

from lsst.ctrl.bps.parsl.configuration import get_bps_config_value
from lsst.ctrl.bps.parsl.sites import Local
from parsl.executors import HighThroughputExecutor
from parsl.executors.base import ParslExecutor
from parsl.providers import LocalProvider


class Loopback(Local):
    """The stock ``Local`` site gives Parsl no address, and Parsl then asks outside hosts for one."""

    def get_address(self) -> str:
        return "127.0.0.1"

    def get_executors(self) -> list[ParslExecutor]:
        cores = get_bps_config_value(self.site, "cores", int, required=True)
        return [
            HighThroughputExecutor(
                "local", address=self.get_address(), provider=LocalProvider(), max_workers_per_node=cores
            )
        ]
