# docs/operations.md says what to do about each alert.
# Alerts on an experiment drop `instance`, so that they carry on through a failover.
groups:
  - name: tailrace
    rules:
      # An ended experiment stays in the metrics. Its alert clears once it has been so for an hour.
      - record: experiment:tailrace_ending:recent
        expr: |
          max by (experiment, state) (tailrace_experiment_state{state!~"running|paused"}) == 1
          unless (
            min by (experiment, state) (min_over_time(tailrace_experiment_state[1h])) == 1
            and max by (experiment, state) (max_over_time(tailrace_experiment_state[1h] offset 1h)) == 1
          )

      - alert: TailraceDecided
        expr: |
          max by (experiment, arm, proven, rule) (
            tailrace_selected * on (job, instance, experiment) group_left (proven, rule) tailrace_experiment_info
            and on (job, instance, experiment) tailrace_experiment_state{state="decided"} == 1
          )
          and on (experiment) experiment:tailrace_ending:recent{state="decided"}
        labels:
          severity: info
        annotations:
          summary: >-
            {{ $labels.experiment }} is decided: {{ $labels.arm }} is selected
            {{- if eq $labels.rule "heuristic" }}, by an unproven rule
            {{- else if eq $labels.proven "false" }}, for capped losses{{ end }}.

      - alert: TailraceWorseThanBaseline
        expr: |
          max by (experiment, arm) (tailrace_passed) == 0
          and on (experiment) (
            tailrace_experiment_state{state=~"running|paused"} == 1 or experiment:tailrace_ending:recent
          )
        labels:
          severity: critical
        annotations:
          summary: "In {{ $labels.experiment }}, {{ $labels.arm }} is shown to be past the baseline's margin."

      - alert: TailraceRiskPastLimit
        # On a quick stream an alarm can fire and clear between two scrapes; the counter finds it.
        expr: max by (experiment, arm) (tailrace_monitor_alarm == 1 or delta(tailrace_monitor_alarms_total[5m]) > 0)
        labels:
          severity: critical
        annotations:
          summary: "In {{ $labels.experiment }}, the risk of {{ $labels.arm }} has passed its limit."

      - alert: TailraceArmStale
        expr: max by (experiment, arm) (tailrace_monitor_stale) == 1
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.experiment }} gets no values of {{ $labels.arm }}."

      - alert: TailraceAlarmUnproven
        expr: max by (experiment) (tailrace_monitor_suggested_batch and tailrace_monitor_limit) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The values of {{ $labels.experiment }} depend on each other; set batch = {{ $value }}."

      - alert: TailraceStalled
        expr: max by (experiment) (tailrace_blocks_stalled > 0 or tailrace_idle_seconds > 300)
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.experiment }} is waiting for runs that do not come."

      - alert: TailraceAssumptionViolated
        expr: max by (experiment) (experiment:tailrace_ending:recent{state="assumption_violated"})
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.experiment }} ended without a winner: its runs contradict the assumption."

      - alert: TailraceNoWinner
        expr: experiment:tailrace_ending:recent{state=~"failed|budget_exhausted|infeasible"}
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.experiment }} ended as {{ $labels.state }}."

      - alert: TailraceSeedIgnored
        expr: |
          max by (experiment) (tailrace_block_conflicts_total) > 0
          and on (experiment) (
            tailrace_experiment_state{state=~"running|paused"} == 1 or experiment:tailrace_ending:recent
          )
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.experiment }} got two different answers for one block."

      - alert: TailraceBadRecords
        # increase() misses a series that is above zero at its first scrape; the second half finds it.
        expr: |
          sum by (reason) (
            increase(tailrace_records_rejected_total[15m]) > 0
            or (tailrace_records_rejected_total > 0 unless tailrace_records_rejected_total offset 15m)
          )
        labels:
          severity: warning
        annotations:
          summary: "Records are being rejected as {{ $labels.reason }}."

      - alert: TailraceUnserved
        expr: max by (experiment) (tailrace_unserved) == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "No worker serves the simulator of {{ $labels.experiment }}."

      - alert: TailraceRetentionNear
        expr: min by (experiment) (tailrace_retention_deadline_timestamp_seconds) - time() < 86400
        labels:
          severity: warning
        annotations:
          summary: "Within a day, retention may take observations that {{ $labels.experiment }} needs."

      - alert: TailraceOpenTransaction
        expr: time() - min by (partition) (tailrace_open_transaction_timestamp_seconds) > 120
        labels:
          severity: warning
        annotations:
          summary: "An open transaction holds up every race in partition {{ $labels.partition }}."

      - alert: TailraceLagging
        # Behind for ten minutes on end, and not catching up.
        expr: min_over_time(tailrace_lag_records[10m]) > 1000 and tailrace_lag_records >= tailrace_lag_records offset 10m
        labels:
          severity: warning
        annotations:
          summary: "The daemon at {{ $labels.instance }} does not keep up with the samples."

      - alert: TailraceEngineStalled
        expr: time() - tailrace_heartbeat_timestamp_seconds > 120
        labels:
          severity: critical
        annotations:
          summary: "The engine of the daemon at {{ $labels.instance }} stands still."

      - alert: TailraceWorkerStuck
        expr: tailrace_worker_ready == 0 or time() - tailrace_worker_heartbeat_timestamp_seconds > 120
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "The worker at {{ $labels.instance }} takes no commands; /readyz names the cause."

      - alert: TailraceNotReady
        expr: tailrace_ready == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "The daemon at {{ $labels.instance }} cannot work; /readyz names the cause."

      - alert: TailraceDaemonDown
        expr: up{job="tailrace"} == 0 or absent(up{job="tailrace"})
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: '{{ with $labels.instance }}The daemon at {{ . }} does not answer{{ else }}No daemon is found{{ end }}.'
