#!/usr/bin/env bash
# A catalog on GPU nodes, with one Dask worker for each GPU. With gpuinv's environment active:
#
#   sbatch examples/catalog.slurm events --template examples/template.toml --out catalog
#
# The arguments go to `gpuinv catalog`. Submit the same line again to go on after the time limit.
# Set the partition, account and sizes for your site. All nodes must see the same files.
#
# A Dask scheduler runs any code that it is sent. Use this only on a trusted network.
#
#SBATCH --job-name=gpuinv
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-task=1
#SBATCH --cpus-per-task=8
#SBATCH --mem-per-cpu=4G
#SBATCH --time=12:00:00
#SBATCH --signal=B:TERM@120
set -euo pipefail

export GPUINV_CACHE=${GPUINV_CACHE:-$PWD/greens-cache}
contact=$PWD/scheduler-$SLURM_JOB_ID.json
# The workers go first, or they would report the loss of their scheduler.
leave() {
  for process in ${workers:-} ${scheduler:-}; do
    kill "$process" 2>/dev/null && wait "$process" || true
  done
  rm -f "$contact"
}
trap leave EXIT

dask scheduler --host "$SLURMD_NODENAME" --port 0 --scheduler-file "$contact" \
  --no-dashboard --dashboard-address 127.0.0.1:0 &
scheduler=$!
for _ in {1..120}; do [[ -s $contact ]] || sleep 1; done
address=$(python -c 'import json, sys; print(json.load(sys.stdin)["address"])' <"$contact")

# Two threads are two events on each GPU: one is prepared while the other is searched.
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" bash -c \
  'exec dask worker "$0" --host "$SLURMD_NODENAME" --nworkers 1 --nthreads 2 \
    --no-dashboard --dashboard-address 127.0.0.1:0 --death-timeout 120' "$address" &
workers=$!

# The two events of a worker share its cores and its 32 GB.
gpuinv catalog --scheduler "$address" --backend cuda \
  --threads "$(((SLURM_CPUS_PER_TASK + 1) / 2))" --memory-limit-gb 14 "$@" &
driver=$!

# SLURM warns this shell two minutes before the end. The driver then stops with whole outputs.
trap 'kill -TERM "$driver"; wait "$driver"; exit' TERM
wait "$driver"
