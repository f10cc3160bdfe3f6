# promtool test rules rules.test.yml. Each rule is quiet at 10 minutes, and has fired by 20.
rule_files: [rules.yml]

tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="tocsin",instance="a"}', values: 1x10 0x10}
      - {series: 'up{job="tocsin",instance="b"}', values: 0x21}
    alert_rule_test:
      - {alertname: TocsinHubDown, eval_time: 10m}
      - alertname: TocsinHubDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No node of the hub answers. No warning can be sent.

  - interval: 1m
    input_series:
      - {series: 'up{job="tocsin",instance="a"}', values: 1x10 0x10}
    alert_rule_test:
      - {alertname: TocsinNodeDown, eval_time: 10m}
      - alertname: TocsinNodeDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: tocsin, instance: a}
            exp_annotations:
              summary: Node a does not answer.

  - interval: 1m
    input_series:
      - {series: 'tocsin_database_up{instance="a"}', values: 1x10 0x10}
    alert_rule_test:
      - {alertname: TocsinDatabaseFailing, eval_time: 10m}
      - alertname: TocsinDatabaseFailing
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: Node a cannot use its database, and refuses alerts. /healthz says why.

  - interval: 1m
    input_series:
      - {series: 'tocsin_channel_up{channel="sms",instance="a"}', values: 1x10 0x10}
      - {series: 'tocsin_channel_up{channel="sms",instance="b"}', values: 0x21}
    alert_rule_test:
      - {alertname: TocsinChannelDown, eval_time: 10m}
      - alertname: TocsinChannelDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, channel: sms}
            exp_annotations:
              summary: Channel sms has no live route on any node. Run tocsin doctor.

  - interval: 1m
    input_series:
      - {series: 'tocsin_queue_age_seconds{channel="sms",instance="a"}', values: 40x10 90x10}
      - {series: 'tocsin_queue_age_seconds{channel="sms",instance="b"}', values: 40x10 90x10}
    alert_rule_test:
      - {alertname: TocsinQueueStuck, eval_time: 10m}
      - alertname: TocsinQueueStuck
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, channel: sms}
            exp_annotations:
              summary: A delivery on sms has been due for over a minute.

  - interval: 1m
    input_series:
      - {series: 'tocsin_outcomes_total{channel="sms",outcome="sent"}', values: 0+100x21}
      - {series: 'tocsin_outcomes_total{channel="sms",outcome="failed"}', values: 0+1x10 60+50x10}
    alert_rule_test:
      - {alertname: TocsinDeliveriesFailing, eval_time: 10m}
      - alertname: TocsinDeliveriesFailing
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, channel: sms}
            exp_annotations:
              summary: On sms, more than one delivery has failed or expired for every ten sent.

  - interval: 1m
    input_series:
      - {series: 'tocsin_unanswered_total', values: 3x10 4x10}
    alert_rule_test:
      - {alertname: TocsinCommunityUnanswered, eval_time: 10m}
      - alertname: TocsinCommunityUnanswered
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: A community has not answered after every step. Open the console.

  - interval: 1m
    input_series:
      - {series: 'tocsin_alerts_total{result="refused"}', values: 0x10 1x10}
      - {series: 'tocsin_alerts_total{result="received"}', values: 0+1x21}
    alert_rule_test:
      - {alertname: TocsinAlertRefused, eval_time: 10m}
      - alertname: TocsinAlertRefused
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: An alert was refused, so its warning has not gone out. Open the console.

  - interval: 1m
    input_series:
      - {series: 'tocsin_drafts_waiting', values: 0x9 1 1x10}
    alert_rule_test:
      - {alertname: TocsinApprovalWaiting, eval_time: 10m}
      - alertname: TocsinApprovalWaiting
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: An alert has waited two minutes for approval.

  - interval: 1m
    input_series:
      - {series: 'tocsin_source_up{source="met"}', values: 1x10 0x10}
    alert_rule_test:
      - {alertname: TocsinSourceDown, eval_time: 10m}
      - alertname: TocsinSourceDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, source: met}
            exp_annotations:
              summary: Source met is not working, so its alerts are not coming in.
