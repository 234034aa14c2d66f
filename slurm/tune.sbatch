#!/bin/bash
#SBATCH --job-name=st-solvers-tune
#
# Search for solver options on all the tasks of a job. The arguments are those of `st-solvers tune`:
#
#     sbatch -n 8 --time 15 slurm/tune.sbatch problem.toml --budget 600 --output DIR

. "${ST_SOLVERS_CHECKOUT:-${SLURM_ST_SOLVERS_CHECKOUT:-.}}/slurm/job.sh" ||
    { echo "error: submit the job from the top of the st-solvers checkout, or through slurm/submit" >&2; exit 2; }
exec "$run" st-solvers tune --ranks "$tasks" "$@"
