# -*- python -*-
import os

from lsst.sconsUtils import scripts

# What "setup -r ." does, so that scons also works without EUPS.
root = Dir("#").abspath
os.environ.setdefault("MEAS_FPFS_DIR", root)
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [f"{root}/python", os.environ.get("PYTHONPATH")]))

scripts.BasicSConstruct("meas_fpfs", disableCc=True, noCfgFile=True)
