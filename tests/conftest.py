import os

from hypothesis import settings
from scenes import ROOT

os.environ["MEAS_FPFS_DIR"] = str(ROOT)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=15, database=None)
settings.load_profile("seeded")
