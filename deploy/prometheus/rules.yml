# Scrape every node in a job named "tocsin". Counts are the whole hub's, so they are combined with max.
groups:
  - name: tocsin
    rules:
      - alert: TocsinHubDown
        expr: absent(up{job="tocsin"} == 1)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No node of the hub answers. No warning can be sent.

      - alert: TocsinNodeDown
        expr: up{job="tocsin"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: Node {{ $labels.instance }} does not answer.

      - alert: TocsinDatabaseFailing
        expr: tocsin_database_up == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: Node {{ $labels.instance }} cannot use its database, and refuses alerts. /healthz says why.

      - alert: TocsinChannelDown
        expr: max by (channel) (tocsin_channel_up) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Channel {{ $labels.channel }} has no live route on any node. Run tocsin doctor.

      - alert: TocsinQueueStuck
        expr: max by (channel) (tocsin_queue_age_seconds) > 60
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A delivery on {{ $labels.channel }} has been due for over a minute.

      - alert: TocsinDeliveriesFailing
        expr: >-
          max by (channel) (increase(tocsin_outcomes_total{outcome=~"failed|expired"}[15m]))
          > 0.1 * max by (channel) (increase(tocsin_outcomes_total{outcome="sent"}[15m]))
        labels: {severity: warning}
        annotations:
          summary: On {{ $labels.channel }}, more than one delivery has failed or expired for every ten sent.

      - alert: TocsinCommunityUnanswered
        expr: max(increase(tocsin_unanswered_total[15m])) > 0
        labels: {severity: critical}
        annotations:
          summary: A community has not answered after every step. Open the console.

      - alert: TocsinAlertRefused
        expr: max(increase(tocsin_alerts_total{result="refused"}[15m])) > 0
        labels: {severity: critical}
        annotations:
          summary: An alert was refused, so its warning has not gone out. Open the console.

      - alert: TocsinApprovalWaiting
        expr: max(tocsin_drafts_waiting) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: An alert has waited two minutes for approval.

      - alert: TocsinSourceDown
        expr: max by (source) (tocsin_source_up) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Source {{ $labels.source }} is not working, so its alerts are not coming in.
