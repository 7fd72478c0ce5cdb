#!/bin/bash
# A raytl command on a Ray cluster that lasts as long as the job. Inputs and outputs must be on a shared disk.
# Activate raytl's environment, then:
#   sbatch deploy/slurm/several-nodes.sbatch evaluate STORE --out RUN --method pooled,ms-stm --calibration 20
#SBATCH --job-name=raytl
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --mem-per-cpu=2G
#SBATCH --time=04:00:00
#SBATCH --requeue
set -euo pipefail

mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
free_port() { python -c 'import socket; s = socket.socket(); s.bind(("", 0)); print(s.getsockname()[1])'; }
port=$(free_port)
export RAY_ADDRESS="${nodes[0]}:$port" # SLURM runs this script on the first node
# Other users of these nodes cannot join without the token.
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=none
export RAY_TMPDIR=${RAY_TMPDIR:-/tmp/raytl-$SLURM_JOB_ID} # /tmp/ray may be another user's

# Each node's Ray is a job step, and ends with it. `ray stop` would also end those of your other jobs.
steps=()
trap 'kill "${steps[@]}" 2>/dev/null || true; wait' EXIT
start_ray() {
  srun --nodes=1 --ntasks=1 --nodelist="$1" --cpus-per-task="$SLURM_CPUS_PER_TASK" --overlap \
    ray start --block --num-cpus="$SLURM_CPUS_PER_TASK" --object-store-memory=500000000 \
    --min-worker-port=0 --max-worker-port=0 --dashboard-agent-listen-port=0 \
    "${@:2}" >&2 &
  steps+=($!)
}

start_ray "${nodes[0]}" --head --port="$port" --ray-client-server-port="$(free_port)" \
  --include-dashboard=false --no-monitor
until (: <"/dev/tcp/${nodes[0]}/$port") 2>/dev/null; do
  kill -0 "${steps[0]}" 2>/dev/null || { echo "Ray's head did not start: see above." >&2 && exit 1; }
  sleep 1
done
for node in "${nodes[@]:1}"; do
  start_ray "$node" --address="$RAY_ADDRESS"
done

python - "${steps[@]}" <<'END'
import sys, time
import psutil, ray

ray.init(logging_level="ERROR")
steps, deadline = list(map(int, sys.argv[1:])), time.monotonic() + 300
while (n := sum(node["Alive"] for node in ray.nodes())) < len(steps):
    if time.monotonic() > deadline or not all(map(psutil.pid_exists, steps)):
        sys.exit(f"Only {n} of {len(steps)} nodes joined Ray: see above.")
    time.sleep(0.5)
END

python -m raytl "$@"
