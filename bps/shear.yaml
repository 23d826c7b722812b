# bps submit shear.yaml -b REPO -i COLLECTIONS -o OUTPUT -d "skymap='lsst_cells_v2' AND tract=9813"
pipelineYaml: "eups://meas_fpfs/pipelines/shear.yaml"

payload:
  payloadName: fpfs

# In MB; doc/lsst.meas.fpfs/speed.rst has the measurements.
pipetask:
  fpfsShear:
    requestMemory: 2048
  fpfsConsolidate:
    requestMemory: 2048
  fpfsReport:
    requestMemory: 2048
finalJob:
  requestCpus: 1

# One machine. For HTCondor or Slurm, replace these keys as doc/lsst.meas.fpfs/running.rst shows.
wmsServiceClass: lsst.ctrl.bps.parsl.ParslService
computeSite: loopback
site:
  loopback:
    class: lsst.meas.fpfs.tasks.loopback.Loopback
    cores: 2
