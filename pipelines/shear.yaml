description: Weak-lensing shear from cell coadds, with the renoised FPFS estimator.
tasks:
  fpfsShear: lsst.meas.fpfs.FpfsShearTask
  fpfsConsolidate: lsst.meas.fpfs.FpfsConsolidateTask
  fpfsReport: lsst.meas.fpfs.FpfsReportTask
subsets:
  catalogs:
    subset: [fpfsShear, fpfsConsolidate]
    description: The catalogs of each patch and tract.
  report:
    subset: [fpfsReport]
    description: Each tract's metrics and plots, from its catalogs.
