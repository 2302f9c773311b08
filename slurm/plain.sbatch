#!/bin/bash
# For those who write their own scripts: sbatch plain.sbatch JOB.toml OUT.zarr
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=2
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# A task starts a worker for each of its CPUs. Some versions of srun forget how many it has, and
# under a site's SBATCH_EXPORT=NONE, srun would drop the modules that this script loads.
export SRUN_CPUS_PER_TASK=$SLURM_CPUS_PER_TASK SLURM_EXPORT_ENV=ALL

# `srun sthpc run "$1" -o "$2"` is enough for a job that fits the time limit.
# `supervise` stops a longer one at the signal above, and requeues it until it is done.
exec sthpc supervise "$2" -- srun sthpc run "$1" -o "$2"
