#!/usr/bin/env bash
# A job that checkpoints before its time is up and requeues itself until the case is done:
#   sbatch scripts/slurm.sbatch CASE.yaml [options of implicitflow run]
#SBATCH --job-name=implicitflow
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=16
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -uo pipefail

WALL_TIME=${WALL_TIME:-03:50:00} # under --time by enough to write a checkpoint
LAUNCHER=${LAUNCHER:-mpirun}     # or, for example, "srun --mpi=pmix"
MOST_RESTARTS=20

# Whichever signal comes, the launcher gets USR1: on TERM, Open MPI's kills the ranks before they can save.
launcher='' signals=''
stop() {
  signals+=" $1"
  if [ -n "$launcher" ]; then kill -USR1 "$launcher" 2>/dev/null; fi
}
trap 'stop USR1' USR1 # time is nearly up: save, and requeue
trap 'stop USR2' USR2 # save, and do not requeue
trap 'stop TERM' TERM # save, and requeue unless the job was cancelled

# Activate your environment here, for example: source /path/to/implicitflow/.venv/bin/activate
export OMP_NUM_THREADS=1
export IMPLICITFLOW_CACHE=${IMPLICITFLOW_CACHE:-$PWD/.implicitflow-cache} # home may be read-only on the nodes

status=3
if [ -z "$signals" ]; then
  # --resume starts afresh when there is no checkpoint, so the first job and the later ones are alike.
  # The shell runs a trap only between commands or in `wait`, so the launcher goes in the background.
  $LAUNCHER -n "$SLURM_NTASKS" implicitflow run --resume --wall-time "$WALL_TIME" "$@" &
  launcher=$!
  while :; do # Each signal ends the wait early.
    before=$signals
    wait "$launcher"
    status=$?
    if [ "$signals" = "$before" ]; then break; fi
  done
  launcher=''
fi

# A signal also kills ranks that are still starting. The last checkpoint stands, so that counts as a stop.
if [ -n "$signals" ] && [ "$status" -ne 0 ] && [ "$status" -ne 2 ]; then status=3; fi

if [ "$status" -eq 3 ] && [[ $signals != *USR2* ]]; then
  if [ "${SLURM_RESTART_COUNT:-0}" -ge "$MOST_RESTARTS" ]; then
    echo "Not requeued after $MOST_RESTARTS restarts. Submit the job again to go on." >&2
  elif [[ $signals == *TERM* ]]; then
    scontrol requeue Incomplete "$SLURM_JOB_ID" # A plain requeue would revive a cancelled job.
  else
    scontrol requeue "$SLURM_JOB_ID"
  fi
fi
exit "$status"
