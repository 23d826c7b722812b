# -*- python -*-
import os

# What "setup -r ." does, so that scons also works without EUPS. sconsUtils reads these when it is imported.
root = Dir("#").abspath
os.environ.setdefault("MEAS_FPFS_DIR", root)
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [f"{root}/python", os.environ.get("PYTHONPATH")]))

from lsst.sconsUtils import scripts

scripts.BasicSConstruct("meas_fpfs", disableCc=True, noCfgFile=True)
