# promtool test rules alerts.test.yml
#
# Each series has a sample a minute, and the name of its instance says what it stands for.
rule_files: [alerts.yml]

tests:
  - name: a node that stays down is reported, and one that restarts is not
    interval: 1m
    input_series:
      - {series: 'up{instance="dead", job="bftlog"}', values: 1 0 0 0 0}
      - {series: 'up{instance="restarted", job="bftlog"}', values: 1 1 1 0 1}
      - {series: 'up{instance="foreign", job="other"}', values: 0 0 0 0 0}
    alert_rule_test:
      - eval_time: 3m
        alertname: BftlogDown
        exp_alerts:
          - exp_labels: {severity: critical, instance: dead, job: bftlog}
            exp_annotations:
              summary: "dead does not answer; see `journalctl -u bftlog`."

  - name: an unhealthy store is reported until it recovers
    interval: 1m
    input_series:
      - {series: 'bftlog_store_healthy{instance="full"}', values: 1 0 0 1}
    alert_rule_test:
      - eval_time: 2m
        alertname: BftlogStoreUnhealthy
        exp_alerts:
          - exp_labels: {severity: critical, instance: full}
            exp_annotations:
              summary: "full has a full disk or a damaged store; run `bftlog doctor`."
      - {eval_time: 3m, alertname: BftlogStoreUnhealthy, exp_alerts: []}

  - name: a node that will not sign is reported until its key is confirmed
    interval: 1m
    input_series:
      - {series: 'bftlog_can_sign{instance="restored"}', values: 1 0 0 1}
    alert_rule_test:
      - eval_time: 2m
        alertname: BftlogCannotSign
        exp_alerts:
          - exp_labels: {severity: critical, instance: restored}
            exp_annotations:
              summary: "restored will not sign; `bftlog status` says why."
      - {eval_time: 3m, alertname: BftlogCannotSign, exp_alerts: []}

  - name: a new fork is reported for an hour, also across a restart, and an old one is not
    interval: 1m
    input_series:
      - {series: 'bftlog_forks_total{instance="earlier"}', values: 1 1 2x70}
      - {series: 'bftlog_forked_logs{instance="earlier"}', values: 1x72}
      - {series: 'bftlog_forks_total{instance="restarted"}', values: 0x72}
      - {series: 'bftlog_forked_logs{instance="restarted"}', values: 0 0 1x70}
      - {series: 'bftlog_forks_total{instance="old"}', values: 1 1 0x70}
      - {series: 'bftlog_forked_logs{instance="old"}', values: 1x72}
    alert_rule_test:
      - {eval_time: 1m, alertname: BftlogFork, exp_alerts: []}
      - eval_time: 3m
        alertname: BftlogFork
        exp_alerts:
          - exp_labels: {severity: warning, instance: earlier}
            exp_annotations:
              summary: "earlier has found a fork; `bftlog forks` names the author."
          - exp_labels: {severity: warning, instance: restarted}
            exp_annotations:
              summary: "restarted has found a fork; `bftlog forks` names the author."
      - {eval_time: 70m, alertname: BftlogFork, exp_alerts: []}

  - name: a node that stays alone is reported, and one that reconnects is not
    interval: 1m
    input_series:
      - {series: 'bftlog_neighbours{instance="alone"}', values: 3 0x6}
      - {series: 'bftlog_neighbours{instance="back"}', values: 3 0 0 0 2 0 0 0}
    alert_rule_test:
      - eval_time: 7m
        alertname: BftlogIsolated
        exp_alerts:
          - exp_labels: {severity: warning, instance: alone}
            exp_annotations:
              summary: "alone has no neighbour; run `bftlog doctor`."

  - name: lag is reported only while nothing is stored
    interval: 1m
    input_series:
      - {series: 'bftlog_lag_messages{instance="stuck"}', values: 9x20}
      - {series: 'bftlog_stored_messages{instance="stuck"}', values: 50x20}
      - {series: 'bftlog_lag_messages{instance="busy"}', values: 9x20}
      - {series: 'bftlog_stored_messages{instance="busy"}', values: 50+10x20}
      - {series: 'bftlog_lag_messages{instance="idle"}', values: 0x20}
      - {series: 'bftlog_stored_messages{instance="idle"}', values: 50x20}
    alert_rule_test:
      - {eval_time: 5m, alertname: BftlogSyncStalled, exp_alerts: []}
      - eval_time: 15m
        alertname: BftlogSyncStalled
        exp_alerts:
          - exp_labels: {severity: warning, instance: stuck}
            exp_annotations:
              summary: "stuck is behind and stores nothing; `bftlog sync` says why."

  - name: a store that stays at its quota is reported
    interval: 1m
    input_series:
      - {series: 'bftlog_at_store_quota{instance="full"}', values: 0 1x6}
      - {series: 'bftlog_at_store_quota{instance="roomy"}', values: 0x7}
    alert_rule_test:
      - {eval_time: 3m, alertname: BftlogAtQuota, exp_alerts: []}
      - eval_time: 7m
        alertname: BftlogAtQuota
        exp_alerts:
          - exp_labels: {severity: warning, instance: full}
            exp_annotations:
              summary: "full is at its store quota; raise it, or block and compact."

  - name: commits that stay slow are reported
    interval: 1m
    input_series:
      - {series: 'bftlog_commit_seconds_bucket{instance="slow", le="0.512"}', values: 0+50x20}
      - {series: 'bftlog_commit_seconds_bucket{instance="slow", le="2.048"}', values: 0+100x20}
      - {series: 'bftlog_commit_seconds_bucket{instance="slow", le="+Inf"}', values: 0+100x20}
      - {series: 'bftlog_commit_seconds_bucket{instance="fast", le="0.512"}', values: 0+100x20}
      - {series: 'bftlog_commit_seconds_bucket{instance="fast", le="2.048"}', values: 0+100x20}
      - {series: 'bftlog_commit_seconds_bucket{instance="fast", le="+Inf"}', values: 0+100x20}
    alert_rule_test:
      - {eval_time: 10m, alertname: BftlogSlowCommits, exp_alerts: []}
      - eval_time: 20m
        alertname: BftlogSlowCommits
        exp_alerts:
          - exp_labels: {severity: warning, instance: slow}
            exp_annotations:
              summary: "Commits on slow take over a second; check its disk."

  - name: a ban is reported for an hour
    interval: 1m
    input_series:
      - {series: 'bftlog_bans_total{instance="wronged"}', values: 0 0 1x70}
    alert_rule_test:
      - {eval_time: 1m, alertname: BftlogNeighboursBanned, exp_alerts: []}
      - eval_time: 3m
        alertname: BftlogNeighboursBanned
        exp_alerts:
          - exp_labels: {severity: info, instance: wronged}
            exp_annotations:
              summary: "wronged has banned a neighbour; `bftlog peers` says why."
      - {eval_time: 70m, alertname: BftlogNeighboursBanned, exp_alerts: []}
