# bps submit validation.yaml -b REPO -i skymaps -o OUTPUT -d "skymap='lsst_cells_v2' AND tract IN (0..10)"
includeConfigs: [shear.yaml] # For its site.
pipelineYaml: "eups://meas_fpfs/pipelines/validation.yaml"

payload:
  payloadName: fpfs_validation

pipetask:
  fpfsValidate:
    requestMemory: 2048
