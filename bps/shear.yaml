# bps submit shear.yaml -b REPO -i COLLECTIONS -o OUTPUT -d "skymap='lsst_cells_v2' AND tract=9813"
# It runs the paper's estimator; survey.yaml runs the recommended one.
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
    requestMemory: 2048 # In MB; the manual's page on batch systems has the measurements.
  fpfsTract:
    pipetasks: fpfsConsolidate, fpfsReport
    dimensions: tract
    requestMemory: 4096

# BPS's own commands, behind a launcher that lets Python before 3.12.9 or 3.13.2 read a large graph.
# A patch that the algorithm fails on is recorded, and does not stop its tract.
runQuantumCommand: >-
  python -m lsst.meas.fpfs.tasks.batch_job pipetask {runPreCmdOpts} run-qbb
  {butlerConfig} {fileDistributionEndPoint}{qgraphFile} --qgraph-node-id {qgraphNodeId}
  --no-raise-on-partial-outputs {extraRunQuantumOptions}
finalJob:
  requestCpus: 1
  requestMemory: 2048
  command1: >-
    python -m lsst.meas.fpfs.tasks.batch_job butler {finalPreCmdOpts} aggregate-graph
    {fileDistributionEndPoint}{qgraphFile} {butlerConfig}
    -j {requestCpus} --register-dataset-types {updateOutputChain} {extraAggregateOptions}

# One machine. slurm.yaml replaces these keys for a cluster.
wmsServiceClass: lsst.ctrl.bps.parsl.ParslService
computeSite: loopback
site:
  loopback:
    class: lsst.meas.fpfs.tasks.loopback.Loopback
    cores: 2
