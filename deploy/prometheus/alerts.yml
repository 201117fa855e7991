# For nodes that are scraped under the job name `bftlog`.
groups:
  - name: bftlog
    rules:
      - alert: BftlogDown
        expr: up{job="bftlog"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer; see `journalctl -u bftlog`."

      - alert: BftlogStoreUnhealthy
        expr: bftlog_store_healthy == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has a full disk or a damaged store; run `bftlog doctor`."

      - alert: BftlogCannotSign
        expr: bftlog_can_sign == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} will not sign; `bftlog status` says why."

      # The counter also sees an earlier fork of a log that was forked already. The gauge also sees
      # a fork that was found just before a restart, which resets the counter.
      - alert: BftlogFork
        expr: increase(bftlog_forks_total[1h]) > 0 or delta(bftlog_forked_logs[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has found a fork; `bftlog forks` names the author."

      - alert: BftlogIsolated
        expr: bftlog_neighbours == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has no neighbour; run `bftlog doctor`."

      # A busy node lags a little at every scrape, and a new one lags a lot. Both store messages.
      - alert: BftlogSyncStalled
        expr: bftlog_lag_messages > 0 and changes(bftlog_stored_messages[5m]) == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is behind and stores nothing; `bftlog sync` says why."

      - alert: BftlogAtQuota
        expr: bftlog_at_store_quota == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is at its store quota; raise it, or block and compact."

      - alert: BftlogSlowCommits
        expr: histogram_quantile(0.99, rate(bftlog_commit_seconds_bucket[5m])) > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Commits on {{ $labels.instance }} take over a second; check its disk."

      - alert: BftlogNeighboursBanned
        expr: increase(bftlog_bans_total[1h]) > 0
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} has banned a neighbour; `bftlog peers` says why."
