# Your site's settings: the one file in this folder to edit. Every job reads it as it starts, and so does slurm/submit.

# The modules, and the Firedrake to use. Without one, scripts/run builds its own, which suits jobs of one node.
# module load gcc openmpi
# . "$HOME/firedrake/bin/activate"

# What sbatch is told. These reach it through slurm/submit, or if you source this file before you call it.
# export SBATCH_ACCOUNT=my-project
# export SBATCH_PARTITION=compute
# export SBATCH_TIMELIMIT=04:00:00

# The command that starts MPI ranks, before its -n N: often "srun --mpi=pmix".
export ST_SOLVERS_LAUNCHER="${ST_SOLVERS_LAUNCHER:-mpiexec}"

# Where compiled kernels are kept. All nodes must see it: see docs/cluster.md.
# export PYOP2_CACHE_DIR="$SCRATCH/st-solvers/pyop2" FIREDRAKE_TSFC_KERNEL_CACHE_DIR="$SCRATCH/st-solvers/tsfc"

# The seconds of notice that you ask for with `sbatch --signal=B:USR1@900`. slurm/submit finds them by itself.
# export ST_SOLVERS_NOTICE=900

# How often a job that has been stopped puts itself back in the queue.
export ST_SOLVERS_REQUEUES="${ST_SOLVERS_REQUEUES:-20}"
