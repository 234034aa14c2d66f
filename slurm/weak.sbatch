#!/bin/bash
#SBATCH --job-name=st-solvers-weak
#
# A weak scaling study on 1, 2, 4 … and all the tasks of a job. The arguments are those of `st-solvers scale`:
#
#     sbatch -n 8 slurm/weak.sbatch problem.toml --time-ranks 1,all --output DIR
#
# If the time runs out, submit it again: the points that are done are kept.

. "${ST_SOLVERS_CHECKOUT:-${SLURM_ST_SOLVERS_CHECKOUT:-.}}/slurm/job.sh" ||
    { echo "error: submit the job from the top of the st-solvers checkout, or through slurm/submit" >&2; exit 2; }
exec "$run" st-solvers scale --weak --ranks "$(doublings)" "$@"
