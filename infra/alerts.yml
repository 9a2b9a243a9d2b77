# Prometheus alert rules, for workers scraped under the job name compledger. docs/runbook.md says what to do.
groups:
  - name: compledger
    rules:
      - alert: NoWorker
        expr: absent(up{job="compledger"} == 1)
        for: 2m
        labels: {severity: page}
        annotations: {summary: No worker is running. One that found messages lost to retention says so in its last log line.}
      - alert: DatabaseDown
        expr: min(compledger_database_up) == 0
        for: 2m
        labels: {severity: page}
        annotations: {summary: A worker cannot reach the database.}
      - alert: WorkerRetrying
        expr: sum by (task) (rate(compledger_retries_total[2m])) > 0
        for: 10m
        labels: {severity: page}
        annotations: {summary: "The {{ $labels.task }} task keeps failing."}
      - alert: ConsumerLag
        expr: sum(compledger_lag) > 10000
        for: 15m
        labels: {severity: page}
        annotations: {summary: The workers are far behind the topics.}
      - alert: ViewsBehind
        expr: min(min_over_time(compledger_stale_keys[15m])) > 5000
        labels: {severity: ticket}
        annotations: {summary: The views are not catching up with the journal.}
      - alert: KeysSetAside
        expr: max(compledger_set_aside) > 0
        labels: {severity: page}
        annotations: {summary: A computation failed. Its policy is not billed until it is mended.}
      - alert: OutboxStuck
        expr: min(min_over_time(compledger_outbox[15m])) > 100
        labels: {severity: ticket}
        annotations: {summary: Invoices or modifier changes are not being published.}
      - alert: MessagesRejected
        expr: sum(increase(compledger_messages_total{outcome="rejected"}[1h])) > 0
        labels: {severity: ticket}
        annotations: {summary: Messages were rejected in the last hour.}
      - alert: BillingOverdue
        expr: time() - max(compledger_billed_through_seconds) > 36 * 86400
        labels: {severity: page}
        annotations: {summary: Last month has not been billed.}
