# The recommended estimator, on Slurm.
# bps submit survey_slurm.yaml -b REPO -i COLLECTIONS -o OUTPUT -d "skymap='lsst_cells_v2' AND tract=9813"
includeConfigs: ["eups://meas_fpfs/bps/slurm.yaml"]
pipelineYaml: "eups://meas_fpfs/pipelines/survey.yaml"
