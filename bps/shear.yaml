# bps submit shear.yaml -b REPO -i COLLECTIONS -o OUTPUT -d "skymap='lsst_cells_v2' AND tract=9813"
pipelineYaml: "eups://meas_fpfs/pipelines/shear.yaml"

payload:
  payloadName: fpfs

# Starting a process takes longer than measuring a patch, so each job takes many.
clusterAlgorithm: lsst.ctrl.bps.quantum_clustering_funcs.dimension_clustering
cluster:
  fpfsPatches:
    pipetasks: fpfsShear
    dimensions: tract
    partitionDimensions: patch
    partitionMaxSize: 25
    requestMemory: 2048 # In MB; doc/lsst.meas.fpfs/speed.rst has the measurements.
  fpfsTract:
    pipetasks: fpfsConsolidate, fpfsReport
    dimensions: tract
    requestMemory: 2048
finalJob:
  requestCpus: 1
  # This is BPS's own command, after an import that mends zipfile in early releases of Python 3.12 and 3.13.
  command1: >-
    python -c 'import lsst.meas.fpfs.tasks, lsst.daf.butler.cli.butler as butler; butler.main()'
    {finalPreCmdOpts} aggregate-graph {fileDistributionEndPoint}{qgraphFile} {butlerConfig}
    -j {requestCpus} --register-dataset-types {updateOutputChain} {extraAggregateOptions}

# One machine. slurm.yaml replaces these keys for a cluster.
wmsServiceClass: lsst.ctrl.bps.parsl.ParslService
computeSite: loopback
site:
  loopback:
    class: lsst.meas.fpfs.tasks.loopback.Loopback
    cores: 2
