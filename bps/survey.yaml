# The recommended estimator, on one machine.
# bps submit survey.yaml -b REPO -i COLLECTIONS -o OUTPUT -d "skymap='lsst_cells_v2' AND tract=9813"
includeConfigs: ["eups://meas_fpfs/bps/shear.yaml"]
pipelineYaml: "eups://meas_fpfs/pipelines/survey.yaml"
