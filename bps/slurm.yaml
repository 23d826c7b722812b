# bps submit slurm.yaml -b REPO -i COLLECTIONS -o OUTPUT -d "skymap='lsst_cells_v2' AND tract=9813"
# It runs the paper's estimator; survey_slurm.yaml runs the recommended one.
# Parsl asks Slurm for whole nodes, whose workers connect back to the address of this host's name.
includeConfigs: ["eups://meas_fpfs/bps/shear.yaml"]

computeSite: slurm
site:
  slurm:
    class: lsst.ctrl.bps.parsl.sites.Slurm
    nodes: 1
    cores_per_node: 2 # Jobs at once on each node.
    mem_per_node: 6 # In GB: 3 for each core, which a tract's report needs.
    walltime: "1:00:00"
    # account: my_account
    # scheduler_options: "#SBATCH --partition=my_partition"
