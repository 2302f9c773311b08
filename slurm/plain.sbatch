#!/bin/bash
# For those who write their own scripts: sbatch plain.sbatch JOB.toml OUT.zarr
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=2
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# `srun sthpc run "$1" -o "$2"` is enough for a job that fits the time limit.
# `supervise` stops a longer one at the signal above, and requeues it until it is done.
exec sthpc supervise "$2" -- srun sthpc run "$1" -o "$2"
