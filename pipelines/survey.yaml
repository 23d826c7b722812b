description: Weak-lensing shear from cell coadds, with maxima, learned weights and light renoising.
imports:
  - eups://meas_fpfs/pipelines/shear.yaml
tasks:
  fpfsShear:
    class: lsst.meas.fpfs.FpfsShearTask
    config:
      detection: maxima
      weighting: learned
      noise_correction: light
