groups:
  - name: ohm-stream
    rules:
      - alert: OhmDown
        expr: up{job="ohm-stream"} == 0 or absent(up{job="ohm-stream"})
        for: 1m
        labels: {severity: page}
        annotations:
          summary: The service does not answer. Events wait at the broker until its queue is full.
      - alert: OhmJournalStalled
        expr: ohm_journal_stalled == 1
        for: 30s
        labels: {severity: page}
        annotations:
          summary: The journal cannot be written, so nothing is decided. Check the disk.
      - alert: OhmNotReady
        expr: ohm_ready == 0
        for: 2m
        labels: {severity: page}
        annotations:
          summary: The service is not recovered, not subscribed or not deciding. /readyz and the log say why.
      - alert: OhmMarketStopped
        expr: ohm_markets_stopped > 0
        labels: {severity: page}
        annotations:
          summary: A fault or a contradiction stopped a market. `ohm-stream stopped` names it and the cause.
      - alert: OhmDeadlinesHeld
        expr: ohm_deadlines_held == 1
        for: 30m
        labels: {severity: ticket}
        annotations:
          summary: Deadlines are still held after a restore. Once the missing events are in, run `ohm-stream resume --deadlines`.
      - alert: OhmInputLagging
        expr: ohm_input_lag_seconds > 30
        for: 2m
        labels: {severity: page}
        annotations:
          summary: Events wait to be decided. If /readyz says yes, a market is slow or they come too fast.
      - alert: OhmMarketSlow
        expr: ohm_markets_slow > 0
        for: 1m
        labels: {severity: ticket}
        annotations:
          summary: A market is slow to decide, and its events wait. The log names it. Others go on.
      - alert: OhmMessageSetAside
        expr: ohm_rejections_total{code="set_aside"} > 0
        labels: {severity: page}
        annotations:
          summary: A message kept killing the service. `ohm-stream export --set-aside` shows it.
      - alert: OhmClockJumped
        expr: ohm_clock_jump_seconds != 0
        labels: {severity: page}
        annotations:
          summary: The wall clock jumped, and deadlines are held. Mend it, or POST /clock/confirm.
      - alert: OhmTooFewReplicas
        expr: min by (job, stream) (ohm_replicas) < 3
        for: 5m
        labels: {severity: ticket}
        annotations:
          summary: A stream would not outlive a server. It gets its replicas once three servers are up.
      - alert: OhmReplicaBehind
        expr: max by (job, stream) (ohm_replicas_current) < max by (job, stream) (ohm_replicas)
        for: 5m  # after a partition, NATS can need three minutes
        labels: {severity: page}
        annotations:
          summary: A NATS server is down, cut off or behind. Losing another would stop the cluster.
      - alert: OhmDecisionsWithheld
        expr: ohm_markets_withheld > 0
        for: 1m
        labels: {severity: page}
        annotations:
          summary: The broker will not take a market's decisions. The log has its reason.
      - alert: OhmDecisionsUnsent
        expr: min_over_time(ohm_unsent_decisions[2m]) > 0 and delta(ohm_unsent_decisions[2m]) >= 0
        for: 3m
        labels: {severity: page}
        annotations:
          summary: Stored decisions are not reaching the broker. Check it and its access rules.
      - alert: OhmWebhookBehind
        expr: max by (job, webhook) (ohm_webhook_lag_seconds) > 300
        for: 1m
        labels: {severity: ticket}
        annotations:
          summary: A webhook's receiver is down, slow or refuses a notice. The log has the cause. Nothing is skipped, and what it is owed is not pruned.
      - alert: OhmCutWaiting
        expr: ohm_cuts_waiting > 0
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: What a market has forgotten is not erased, since the broker or a webhook is owed it, or for a fault that the log names.
      - alert: OhmWebhookFailing
        expr: sum by (job, webhook) (rate(ohm_webhook_failures_total[10m])) > 0.1 * sum by (job, webhook) (rate(ohm_webhook_deliveries_total[10m]))
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: Many posts to a webhook fail, so its notices come late. The log has the cause.
      - alert: OhmAccessFileBroken
        expr: ohm_access_file_broken == 1
        for: 1m
        labels: {severity: ticket}
        annotations:
          summary: The access file is broken, so its earlier rules stay, and a restart would fail. The log says why.
      - alert: OhmDeadlinesOverdue
        expr: ohm_overdue_seconds > 60
        labels: {severity: page}
        annotations:
          summary: Deadlines wait for the broker's backlog, for the broker itself, or for the clock.
      - alert: OhmSlowDecisions
        expr: histogram_quantile(0.99, sum by (le, instance) (rate(ohm_decision_seconds_bucket[5m]))) > 1
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: Decisions take over a second. Compare with ohm_commit_seconds to rule the disk out.
      - alert: OhmManyRejections
        expr: sum(rate(ohm_events_total{result="rejected"}[10m])) > 0.05 * sum(rate(ohm_events_total[10m]))
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: Over 5% of events are rejected. ohm_rejections_total has their codes.
