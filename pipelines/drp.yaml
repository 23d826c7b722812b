description: >-
  survey.yaml for the cell coadds of a Data Release Production, as a step of its own.
  Import it after the DRP pipeline, or run it alone on that pipeline's outputs.
imports:
  - eups://meas_fpfs/pipelines/survey.yaml
tasks:
  fpfsShear:
    class: lsst.meas.fpfs.FpfsShearTask
    config:
      image_type: legacy
      connections.coadds: deep_coadd_cell_predetection
subsets:
  step5-fpfs-tracts:
    subset: [fpfsShear, fpfsConsolidate, fpfsReport]
    description: Shear catalogs and their report; it can run as soon as a tract's cell coadds exist.
steps:
  - label: step5-fpfs-tracts
    dimensions: [tract]
