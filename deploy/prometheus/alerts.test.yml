# promtool test rules deploy/prometheus/alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a decision is announced with its winner, for an hour
    interval: 1m
    input_series:
      - { series: 'tailrace_experiment_state{instance="a", experiment="queue", state="decided"}', values: 0x4 1x70 }
      - { series: 'tailrace_experiment_info{instance="a", experiment="queue", proven="true"}', values: 1x75 }
      - { series: 'tailrace_selected{instance="a", experiment="queue", arm="three"}', values: 1x75 }
    alert_rule_test:
      - { alertname: TailraceDecided, eval_time: 4m }
      - alertname: TailraceDecided
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: info, experiment: queue, arm: three, proven: "true" }
            exp_annotations: { summary: "queue is decided: three is selected." }
      - { alertname: TailraceDecided, eval_time: 66m }

  - name: an unproven decision says so, once, though two daemons report it
    interval: 1m
    input_series:
      - { series: 'tailrace_experiment_state{instance="a", experiment="queue", state="decided"}', values: 1x5 }
      - { series: 'tailrace_experiment_info{instance="a", experiment="queue", proven="false", rule="heuristic"}', values: 1x5 }
      - { series: 'tailrace_selected{instance="a", experiment="queue", arm="three"}', values: 1x5 }
      - { series: 'tailrace_experiment_state{instance="b", experiment="queue", state="decided"}', values: 1x5 }
      - { series: 'tailrace_experiment_info{instance="b", experiment="queue", proven="false", rule="heuristic"}', values: 1x5 }
      - { series: 'tailrace_selected{instance="b", experiment="queue", arm="three"}', values: 1x5 }
    alert_rule_test:
      - alertname: TailraceDecided
        eval_time: 1m
        exp_alerts:
          - exp_labels: { severity: info, experiment: queue, arm: three, proven: "false", rule: heuristic }
            exp_annotations: { summary: "queue is decided: three is selected, by an unproven rule." }

  - name: a monitor's alarm alerts while it is on, and also if no scrape saw it on
    interval: 1m
    input_series:
      - { series: 'tailrace_monitor_alarm{instance="a", experiment="live", arm="long"}', values: 0x2 1x12 0x9 }
      - { series: 'tailrace_monitor_alarms_total{instance="a", experiment="live", arm="long"}', values: 0x2 1x22 }
      - { series: 'tailrace_monitor_alarm{instance="a", experiment="live", arm="brief"}', values: 0x25 }
      - { series: 'tailrace_monitor_alarms_total{instance="a", experiment="live", arm="brief"}', values: 7x17 8x7 }
    alert_rule_test:
      - { alertname: TailraceRiskPastLimit, eval_time: 2m }
      - alertname: TailraceRiskPastLimit
        eval_time: 14m
        exp_alerts:
          - exp_labels: { severity: critical, experiment: live, arm: long }
            exp_annotations: { summary: "In live, the risk of long has passed its limit." }
      - alertname: TailraceRiskPastLimit
        eval_time: 19m
        exp_alerts:
          - exp_labels: { severity: critical, experiment: live, arm: brief }
            exp_annotations: { summary: "In live, the risk of brief has passed its limit." }
      - { alertname: TailraceRiskPastLimit, eval_time: 25m }

  - name: a silent arm and a dependent one are named, but dependence matters only with a limit
    interval: 1m
    input_series:
      - { series: 'tailrace_monitor_stale{experiment="live", arm="a"}', values: 0x2 1x9 }
      - { series: 'tailrace_monitor_suggested_batch{experiment="live", arm="a"}', values: 1000x9 }
      - { series: 'tailrace_monitor_limit{experiment="live", arm="a"}', values: 250x9 }
      - { series: 'tailrace_monitor_suggested_batch{experiment="free", arm="a"}', values: 1000x9 }
    alert_rule_test:
      - { alertname: TailraceArmStale, eval_time: 2m }
      - alertname: TailraceArmStale
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: warning, experiment: live, arm: a }
            exp_annotations: { summary: "live gets no values of a." }
      - alertname: TailraceAlarmUnproven
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, experiment: live }
            exp_annotations: { summary: "The values of live depend on each other; set batch = 1000." }

  - name: a stuck block or a silent farm is a stall, and a brief retry is not
    interval: 1m
    input_series:
      - { series: 'tailrace_blocks_stalled{experiment="stuck"}', values: 1x20 }
      - { series: 'tailrace_idle_seconds{experiment="stuck"}', values: 1x20 }
      - { series: 'tailrace_blocks_stalled{experiment="silent"}', values: 0x20 }
      - { series: 'tailrace_idle_seconds{experiment="silent"}', values: 0+60x20 }
      - { series: 'tailrace_blocks_stalled{experiment="retried"}', values: 1x5 0x15 }
    alert_rule_test:
      - { alertname: TailraceStalled, eval_time: 9m }
      - alertname: TailraceStalled
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning, experiment: stuck }
            exp_annotations: { summary: stuck is waiting for runs that do not come. }
          - exp_labels: { severity: warning, experiment: silent }
            exp_annotations: { summary: silent is waiting for runs that do not come. }

  - name: endings without a winner are raised, unless the user cancelled
    interval: 1m
    input_series:
      - { series: 'tailrace_experiment_state{experiment="wild", state="assumption_violated"}', values: 0 1 }
      - { series: 'tailrace_experiment_state{experiment="broken", state="failed"}', values: 0 1 }
      - { series: 'tailrace_experiment_state{experiment="tied", state="budget_exhausted"}', values: 0 1 }
      - { series: 'tailrace_experiment_state{experiment="unwanted", state="cancelled"}', values: 0 1 }
    alert_rule_test:
      - { alertname: TailraceAssumptionViolated, eval_time: 0m }
      - { alertname: TailraceNoWinner, eval_time: 0m }
      - alertname: TailraceAssumptionViolated
        eval_time: 1m
        exp_alerts:
          - exp_labels: { severity: warning, experiment: wild }
            exp_annotations: { summary: "wild ended without a winner: its runs contradict the assumption." }
      - alertname: TailraceNoWinner
        eval_time: 1m
        exp_alerts:
          - exp_labels: { severity: warning, experiment: broken, state: failed }
            exp_annotations: { summary: broken ended as failed. }
          - exp_labels: { severity: warning, experiment: tied, state: budget_exhausted }
            exp_annotations: { summary: tied ended as budget_exhausted. }

  - name: an old ending stays quiet through a failover, and a new one under its name does not
    interval: 1m
    input_series:
      - { series: 'tailrace_experiment_state{instance="a", experiment="queue", state="failed"}', values: 1x70 stale }
      - { series: 'tailrace_experiment_state{instance="b", experiment="queue", state="failed"}', values: _x80 1x59 0x4 1x10 }
    alert_rule_test:
      - { alertname: TailraceNoWinner, eval_time: 81m }
      - { alertname: TailraceNoWinner, eval_time: 135m }
      - alertname: TailraceNoWinner
        eval_time: 146m
        exp_alerts:
          - exp_labels: { severity: warning, experiment: queue, state: failed }
            exp_annotations: { summary: queue ended as failed. }

  - name: one conflict is enough
    interval: 1m
    input_series:
      - { series: 'tailrace_block_conflicts_total{experiment="queue"}', values: 0 1 }
      - { series: 'tailrace_experiment_state{experiment="queue", state="running"}', values: 1 1 }
    alert_rule_test:
      - { alertname: TailraceSeedIgnored, eval_time: 0m }
      - alertname: TailraceSeedIgnored
        eval_time: 1m
        exp_alerts:
          - exp_labels: { severity: warning, experiment: queue }
            exp_annotations: { summary: queue got two different answers for one block. }

  - name: bad records are raised, even those before the first scrape, and then clear
    interval: 1m
    input_series:
      - { series: 'tailrace_records_rejected_total{reason="unknown_arm"}', values: 0x19 1x25 }
      - { series: 'tailrace_records_rejected_total{reason="not_json"}', values: _x20 1x25 }
    alert_rule_test:
      - { alertname: TailraceBadRecords, eval_time: 19m }
      - alertname: TailraceBadRecords
        eval_time: 22m
        exp_alerts:
          - exp_labels: { severity: warning, reason: unknown_arm }
            exp_annotations: { summary: Records are being rejected as unknown_arm. }
          - exp_labels: { severity: warning, reason: not_json }
            exp_annotations: { summary: Records are being rejected as not_json. }
      - { alertname: TailraceBadRecords, eval_time: 40m }

  - name: a daemon that is down or not ready is raised after a grace
    interval: 1m
    input_series:
      - { series: 'up{job="tailrace", instance="a"}', values: 1 0x10 }
      - { series: 'up{job="tailrace", instance="b"}', values: 1x11 }
      - { series: 'tailrace_ready{job="tailrace", instance="b"}', values: 1 0x10 }
    alert_rule_test:
      - { alertname: TailraceDaemonDown, eval_time: 2m }
      - alertname: TailraceDaemonDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, job: tailrace, instance: a }
            exp_annotations: { summary: The daemon at a does not answer. }
      - { alertname: TailraceNotReady, eval_time: 5m }
      - alertname: TailraceNotReady
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: critical, job: tailrace, instance: b }
            exp_annotations: { summary: The daemon at b cannot work; /readyz names the cause. }

  - name: so is having no daemon to scrape
    interval: 1m
    input_series:
      - { series: 'up{job="other"}', values: 1x5 }
    alert_rule_test:
      - alertname: TailraceDaemonDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, job: tailrace }
            exp_annotations: { summary: No daemon is found. }

  - name: a capped decision says so, and is not called unproven
    interval: 1m
    input_series:
      - { series: 'tailrace_experiment_state{experiment="queue", state="decided"}', values: 0 1 }
      - { series: 'tailrace_experiment_info{experiment="queue", proven="false", rule="mixture"}', values: 1 1 }
      - { series: 'tailrace_selected{experiment="queue", arm="three"}', values: _ 1 }
    alert_rule_test:
      - { alertname: TailraceDecided, eval_time: 0m }
      - alertname: TailraceDecided
        eval_time: 1m
        exp_alerts:
          - exp_labels: { severity: info, experiment: queue, arm: three, proven: "false", rule: mixture }
            exp_annotations: { summary: "queue is decided: three is selected, for capped losses." }

  - name: a simulator that nobody serves is raised after a grace
    interval: 1m
    input_series:
      - { series: 'tailrace_unserved{experiment="queue"}', values: 1x6 }
    alert_rule_test:
      - { alertname: TailraceUnserved, eval_time: 4m }
      - alertname: TailraceUnserved
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning, experiment: queue }
            exp_annotations: { summary: "No worker serves the simulator of queue." }

  - name: retention is raised a day ahead
    interval: 1m
    input_series:
      - { series: 'tailrace_retention_deadline_timestamp_seconds{experiment="canary"}', values: 86500x3 }
    alert_rule_test:
      - { alertname: TailraceRetentionNear, eval_time: 1m }
      - alertname: TailraceRetentionNear
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: warning, experiment: canary }
            exp_annotations: { summary: "Within a day, retention may take observations that canary needs." }

  - name: a transaction that stays open is raised, and short ones in a row are not
    interval: 1m
    input_series:
      - { series: 'tailrace_open_transaction_timestamp_seconds{partition="3"}', values: 0x4 }
      - { series: 'tailrace_open_transaction_timestamp_seconds{partition="4"}', values: 0+60x4 }
    alert_rule_test:
      - { alertname: TailraceOpenTransaction, eval_time: 2m }
      - alertname: TailraceOpenTransaction
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: warning, partition: "3" }
            exp_annotations: { summary: "An open transaction holds up every race in partition 3." }

  - name: lag that grows is raised, and a backlog that shrinks is not
    interval: 1m
    input_series:
      - { series: 'tailrace_lag_records{instance="a"}', values: 2000+100x12 }
      - { series: 'tailrace_lag_records{instance="b"}', values: 90000-1000x12 }
    alert_rule_test:
      - { alertname: TailraceLagging, eval_time: 9m }
      - alertname: TailraceLagging
        eval_time: 11m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations: { summary: "The daemon at a does not keep up with the samples." }

  - name: a canary that fails is raised at once, and for an hour after its race ends
    interval: 1m
    input_series:
      - { series: 'tailrace_experiment_state{experiment="rollout", state="running"}', values: 1x9 0x130 }
      - { series: 'tailrace_experiment_state{experiment="rollout", state="decided"}', values: 0x9 1x130 }
      - { series: 'tailrace_passed{experiment="rollout", arm="slow"}', values: _x5 0x135 }
      - { series: 'tailrace_passed{experiment="rollout", arm="sound"}', values: _x10 1x130 }
    alert_rule_test:
      - { alertname: TailraceWorseThanBaseline, eval_time: 4m }
      - alertname: TailraceWorseThanBaseline
        eval_time: 5m
        exp_alerts: &slow_canary
          - exp_labels: { severity: critical, experiment: rollout, arm: slow }
            exp_annotations: { summary: "In rollout, slow is shown to be past the baseline's margin." }
      - { alertname: TailraceWorseThanBaseline, eval_time: 60m, exp_alerts: *slow_canary }
      - { alertname: TailraceWorseThanBaseline, eval_time: 80m }

  - name: a heartbeat that stops is raised
    interval: 1m
    input_series:
      - { series: 'tailrace_heartbeat_timestamp_seconds{instance="a"}', values: 0 60x4 }
      - { series: 'tailrace_heartbeat_timestamp_seconds{instance="b"}', values: 0+60x5 }
    alert_rule_test:
      - { alertname: TailraceEngineStalled, eval_time: 3m }
      - alertname: TailraceEngineStalled
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a }
            exp_annotations: { summary: "The engine of the daemon at a stands still." }

  - name: a worker outside its group is raised after a grace
    interval: 1m
    input_series:
      - { series: 'tailrace_worker_ready{instance="a"}', values: 0x11 }
      - { series: 'tailrace_worker_ready{instance="b"}', values: 1x11 }
    alert_rule_test:
      - { alertname: TailraceWorkerStuck, eval_time: 9m }
      - alertname: TailraceWorkerStuck
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations: { summary: "The worker at a takes no commands; /readyz names the cause." }
