# What the job scripts share.

signalled=
trap 'signalled=USR1' USR1

checkout=${ST_SOLVERS_CHECKOUT:-${SLURM_ST_SOLVERS_CHECKOUT:-$PWD}}
. "$checkout/slurm/site.sh"
run=$checkout/scripts/run
tasks=${SLURM_NTASKS:-$((${SLURM_JOB_NUM_NODES:-1} * ${SLURM_NTASKS_PER_NODE:-1}))}

export SLURM_EXPORT_ENV=ALL          # After `sbatch --export=NONE`, srun would start the ranks without our variables.
export SLURM_WAIT=${SLURM_WAIT:-120} # srun ends a step so many seconds after it has lost a rank.
export LOOPY_NO_CACHE=${LOOPY_NO_CACHE:-1} # Its SQLite caches do not bear a shared file system.
export ST_SOLVERS_BUILD=${ST_SOLVERS_BUILD:-no} # A compute node may have no network.

# Name a task of an array as ARRAY_TASK: the plain job number of its last task is also that of the whole array.
job=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID}
job=${job:-${SLURM_JOB_ID:?submit this script with sbatch}}

STOPPED=75

fail() {
    echo "error: $1" >&2
    exit 2
}

if [ -z "${SLURM_NTASKS-}${SLURM_NTASKS_PER_NODE-}" ] && [ "$(getconf _NPROCESSORS_ONLN)" -gt 1 ]; then
    echo "warning: this job has $tasks task(s), one on each node, and leaves the other cores idle:" \
        "submit it with -n or --ntasks-per-node" >&2
fi

# Print the counts 1, 2, 4 and so on, and last that of all the job's tasks, separated by commas.
doublings() {
    for ((count = 1; count < tasks; count *= 2)); do printf '%s,' "$count"; done
    echo "$tasks"
}

# Print the folder that `solve` writes to, given these arguments.
output_of() {
    "$run" python -c '
import sys
from st_solvers.cli import arguments, entry
sys.exit(entry.guarded(lambda: print(arguments.parse(["solve", *sys.argv[1:]]).output) or 0, is_rank=False))' "$@"
}

# Print a checksum of the state that a solve has saved in a folder, or nothing.
saved_in() {
    [ ! -f "$1/checkpoint/state.json" ] || cksum <"$1/checkpoint/state.json"
}

# Tell the run when the job ends, and how many seconds of notice it gets.
export_deadline() {
    local end
    end=$(SLURM_TIME_FORMAT=%s squeue --noheader --jobs="$job" --format=%e)
    [[ ! $end =~ ^[0-9]+$ ]] || export ST_SOLVERS_DEADLINE=${ST_SOLVERS_DEADLINE:-$end}
    export ST_SOLVERS_NOTICE=${ST_SOLVERS_NOTICE:-${SLURM_ST_SOLVERS_NOTICE:-$(sed -n 's/^#SBATCH.*USR1@\([0-9]*\).*/\1/p' "$0")}}
}

# Solve on all the job's tasks. After a requeue, go on from the checkpoint.
solve() {
    local launcher child listening status output before
    output=$(output_of "$@") || exit
    before=$(saved_in "$output")
    export_deadline
    mapfile -d '' launcher < <(xargs printf '%s\0' <<<"$ST_SOLVERS_LAUNCHER")
    [ "${SLURM_RESTART_COUNT:-0}" = 0 ] || set -- "$@" --resume
    "$run" "${launcher[@]}" -n "$tasks" st-solvers solve "$@" &
    child=$!
    listening=$((SECONDS + 3))
    trap 'signalled=TERM; kill -TERM "$child" 2>/dev/null' TERM
    trap forward_usr1 USR1
    [ -z "$signalled" ] || forward_usr1
    while kill -0 "$child" 2>/dev/null; do wait "$child"; done # A trap ends a wait early.
    wait "$child"
    status=$?
    trap '' USR1 TERM

    # A launcher has a status of its own for SIGTERM, and SIGUSR1 ends ranks that have not yet started Python.
    case $signalled:$status in
        TERM:[023]) ;;
        TERM:* | USR1:$((128 + $(kill -l USR1)))) status=$STOPPED ;;
    esac
    [ "$status" != "$STOPPED" ] || requeue
    exit "$status"
}

# Pass SIGUSR1 on, once the ranks have had time to start.
forward_usr1() {
    signalled=${signalled:-USR1}
    [ "$SECONDS" -ge "$listening" ] || sleep $((listening - SECONDS))
    kill -USR1 "$child" 2>/dev/null
}

# Go back to the queue, unless the job was cancelled, or has saved nothing and would only do the same again.
requeue() {
    local state now
    for _ in 1 2 3; do
        state=$(squeue --noheader --states=all --jobs="$job" --format='%T %r') && break
        sleep 3
    done
    now=$(saved_in "$output")
    case $signalled:$state in
        TERM:RUNNING*) ;;
        *:RUNNING* | *TimeLimit)
            if [ "${now:-$before}" = "$before" ]; then
                echo "not requeued, as this job has saved no slab: see to any warning about the checkpoint above," \
                    "or else raise the time limit or lower time.slab_layers" >&2
                return
            fi
            ;;
        *:COMPLETING* | *:CANCELLED*)
            echo "the job is ending, and is not requeued: submit it again with --resume to go on" >&2
            return
            ;;
        *)
            echo "not requeued, as its state is '$state': submit it again with --resume" >&2
            return
            ;;
    esac
    if [ "${SLURM_RESTART_COUNT:-0}" -ge "$ST_SOLVERS_REQUEUES" ]; then
        echo "not requeued after $ST_SOLVERS_REQUEUES times: submit it again with --resume" >&2
    elif echo "requeueing job $job" >&2 && ! scontrol requeue "$job"; then
        echo "SLURM has not requeued it: submit it again with --resume" >&2
    fi
}
