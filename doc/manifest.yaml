modules:
  - "lsst.meas.fpfs"
