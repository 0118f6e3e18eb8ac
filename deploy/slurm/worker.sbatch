#!/bin/bash
# Kafka workers as a job array. Each exits after five minutes with no work, and is queued again
# if it nears its time limit first.
#
#   export TAILRACE_KAFKA=broker:9092
#   sbatch --array=1-8 deploy/slurm/worker.sbatch --simulator model.py:simulate
#
# Submit it with Tailrace's environment active, from the simulator's folder.
#SBATCH --job-name=tailrace-worker
#SBATCH --cpus-per-task=8
#SBATCH --mem-per-cpu=2G
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# Five minutes before the time limit, the worker hands back waiting blocks and finishes the rest.
# After four, the job is queued again whatever still runs. Those blocks are asked for again.
requeue() {
    kill -TERM %1
    for ((waited = 0; waited < 240; waited++)); do
        [[ $(jobs -r) ]] && sleep 1
    done
    exec scontrol requeue "$SLURM_JOB_ID"
}
trap requeue USR1
# `scancel` signals every process of the job. This shell must outlast the worker's last blocks.
trap 'wait %1; exit' TERM

tailrace worker --workers "${SLURM_CPUS_PER_TASK:-1}" --exit-when-idle 300 "$@" &
wait %1
