#!/bin/bash
#SBATCH --job-name=st-solvers
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
#
# Solve a problem on all the tasks of a job. The arguments are those of `st-solvers solve`:
#
#     sbatch -n 2 slurm/solve.sbatch problem.toml --output DIR -ksp_monitor
#
# Two minutes before its time limit, a run of several slabs saves its state, and the job goes back to the queue.

. "${ST_SOLVERS_CHECKOUT:-${SLURM_ST_SOLVERS_CHECKOUT:-.}}/slurm/job.sh" ||
    { echo "error: submit the job from the top of the st-solvers checkout, or through slurm/submit" >&2; exit 2; }
solve "$@"
