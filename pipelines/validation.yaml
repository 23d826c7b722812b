description: The bias campaign, on simulations. The data query chooses patches, and each stands for some batches.
tasks:
  fpfsValidate: lsst.meas.fpfs.validation.tasks.FpfsValidationTask
  fpfsValidationSummary: lsst.meas.fpfs.validation.tasks.FpfsValidationSummaryTask
