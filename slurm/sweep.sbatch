#!/bin/bash
#SBATCH --job-name=st-solvers-sweep
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
#
# An array with one solve for each value of a key. After the -- come the arguments of `st-solvers solve`:
#
#     sbatch --array=0-2 -n 2 slurm/sweep.sbatch equation.diffusion 1 0.1 0.01 -- problem.toml --output DIR
#
# Task k takes the value at place k, from 0, and writes to DIR/k. Each is requeued as solve.sbatch is.

. "${ST_SOLVERS_CHECKOUT:-${SLURM_ST_SOLVERS_CHECKOUT:-.}}/slurm/job.sh" ||
    { echo "error: submit the job from the top of the st-solvers checkout, or through slurm/submit" >&2; exit 2; }

key=${1-}
values=()
shift
while [ $# != 0 ] && [ "$1" != -- ]; do
    values+=("$1")
    shift
done
shift && [ ${#values[@]} != 0 ] || fail "give a key, its values, --, and then the arguments of solve"
index=${SLURM_ARRAY_TASK_ID:-${#values[@]}}
[ "$index" -lt ${#values[@]} ] || fail "there are ${#values[@]} value(s): submit with --array=0-$((${#values[@]} - 1))"
[ "$SLURM_ARRAY_TASK_COUNT" = ${#values[@]} ] ||
    echo "warning: this array has $SLURM_ARRAY_TASK_COUNT task(s) for ${#values[@]} values" >&2

output=$(output_of "$@") || exit
printf '%s = %s\n' "$key" "${values[index]}"
solve "$@" --set "$key=${values[index]}" --output="$output/$index"
