#!/usr/bin/env bash
# A job that checkpoints before its time is up and requeues itself until the case is done:
#   sbatch scripts/slurm.sbatch CASE.yaml [options of implicitflow run]
#SBATCH --job-name=implicitflow
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=16
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -uo pipefail

WALL_TIME=${WALL_TIME:-03:50:00} # under --time by enough to write a checkpoint
MOST_RESTARTS=20

# Activate your environment here, for example: source /path/to/implicitflow/.venv/bin/activate
export OMP_NUM_THREADS=1
export IMPLICITFLOW_CACHE=${IMPLICITFLOW_CACHE:-$PWD/.implicitflow-cache} # every node must see it

# --resume starts afresh when there is no checkpoint, so the first job and the later ones are alike.
mpirun -n "$SLURM_NTASKS" implicitflow run --resume --wall-time "$WALL_TIME" "$@"
status=$?

if [ "$status" -eq 3 ] && [ "${SLURM_RESTART_COUNT:-0}" -lt "$MOST_RESTARTS" ]; then
  scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
