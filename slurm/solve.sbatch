#!/bin/bash
#SBATCH --job-name=st-solvers
#
# Solve a problem on all the tasks of a job. Submit it from the checkout:
#
#     sbatch -n 2 slurm/solve.sbatch problem.toml --output DIR -ksp_monitor
#
# The arguments are those of `st-solvers solve`. If a Firedrake is active when you submit, the job uses it.

set -eu
if [ ! -x scripts/run ]; then
    echo "error: there is no scripts/run in $PWD: submit the job from the top of the st-solvers checkout" >&2
    exit 2
fi
exec scripts/run mpiexec -n "${SLURM_NTASKS:-1}" st-solvers solve "$@"
