# Prometheus alert rules, for workers scraped under the job name compledger. docs/runbook.md says what to do.
# Every worker reports the whole ledger and every partition, so figures are joined with max or min, and never added.
groups:
  - name: compledger
    rules:
      - alert: NoWorker
        expr: absent(up{job="compledger"} == 1)
        for: 2m
        labels: {severity: page}
        annotations: {summary: No worker is running. One that stopped by itself says why in its last log line.}
      # A worker that is restarted whenever it stops is up often enough to keep NoWorker quiet.
      - alert: WorkerRestarting
        expr: max(changes(process_start_time_seconds{job="compledger"}[15m])) > 2
        labels: {severity: page}
        annotations: {summary: A worker keeps stopping. Its last log line says why.}
      - alert: DatabaseDown
        expr: min(compledger_database_up) == 0
        for: 2m
        labels: {severity: page}
        annotations: {summary: A worker gets no answer from the database.}
      - alert: KafkaDown
        expr: min(compledger_kafka_up) == 0
        for: 2m
        labels: {severity: page}
        annotations: {summary: A worker gets no answer from Kafka. The lag is unknown.}
      - alert: KafkaUnaccounted
        expr: max by (kind) (compledger_kafka_faults) > 0
        for: 1m
        labels: {severity: page}
        annotations: {summary: "The topics and the ledger do not agree: {{ $labels.kind }}."}
      - alert: KafkaNotChecked
        expr: max(compledger_kafka_up) == 1 unless time() - max(compledger_kafka_checked_seconds) < 120
        for: 10m
        labels: {severity: ticket}
        annotations: {summary: "Kafka answers, but no worker has been able to check it against the ledger."}
      # A worker can count a reread before its first scrape, and then the counter is never seen to rise.
      - alert: WentBack
        expr: >-
          max by (cause) (
            increase(compledger_rereads_total[1h]) > 0
            or (compledger_rereads_total > 0 and on (job, instance) time() - process_start_time_seconds < 3600)
          )
        labels: {severity: page}
        annotations: {summary: "A server lost what it had stored, and Kafka was read again: {{ $labels.cause }}."}
      - alert: WorkerRetrying
        expr: sum by (task) (rate(compledger_retries_total[2m])) > 0
        for: 10m
        labels: {severity: page}
        annotations: {summary: "The {{ $labels.task }} task keeps failing."}
      - alert: ConsumerLag
        expr: sum(max by (topic, partition) (compledger_lag)) > 10000
        for: 15m
        labels: {severity: page}
        annotations: {summary: The workers are far behind the topics.}
      # resets() counts the times that the lag fell.
      - alert: PartitionStalled
        expr: max by (topic, partition) (compledger_lag > 0 and resets(compledger_lag[5m]) == 0)
        for: 15m
        labels: {severity: page}
        annotations: {summary: "The lag of {{ $labels.topic }} partition {{ $labels.partition }} never falls."}
      - alert: ViewsBehind
        expr: >-
          min(compledger_stale_keys) > 5000
          or (min(compledger_stale_keys) > 0 unless time() - max(compledger_views_computed_seconds) < 300)
        for: 15m
        labels: {severity: ticket}
        annotations: {summary: The views are not catching up with the journal.}
      - alert: KeysSetAside
        expr: max(compledger_set_aside) > 0
        labels: {severity: page}
        annotations: {summary: A computation failed. Its policy is not billed until it is mended.}
      # A busy outbox is never empty either, but its oldest event is new.
      - alert: OutboxStuck
        expr: min(compledger_outbox) > 0 unless time() - max(compledger_outbox_since_seconds) < 120
        for: 10m
        labels: {severity: ticket}
        annotations: {summary: An invoice or another event is not being published.}
      - alert: MessagesRejected
        expr: time() - max(compledger_last_rejected_seconds) < 3600
        labels: {severity: ticket}
        annotations: {summary: Messages were rejected in the last hour.}
      - alert: BillingOverdue
        expr: time() - max(compledger_billing_due_seconds) > 5 * 86400
        labels: {severity: page}
        annotations: {summary: A month that ended over five days ago has not been billed.}
