# promtool test rules deploy/prometheus/health_test.yml
# Forecasts stop at 60 s, and each series shows it a whole scrape late. The alert must fire by 74 s, which leaves a
# second for the evaluation. The query at the end of each test lists every alert that has paged.
rule_files: [alerts.yml]
evaluation_interval: 1s
tests:
  - name: the only worker stalls
    interval: 1s
    input_series:
      - series: tickvar_worker_ready{job="tickvar", instance="a"}
        values: 1x68 0x21
      - series: tickvar_stalled_seconds{job="tickvar", instance="a", partition="0"}
        values: 0x60 1+1x29
      - series: tickvar_latest_bar_end_seconds{job="tickvar", instance="a"}
        values: 0x90
      - series: tickvar_next_bar_due_seconds{job="tickvar", instance="a"}
        values: 60x90
    alert_rule_test:
      - {alertname: TickvarDown, eval_time: 72s, exp_alerts: []}
      - alertname: TickvarDown
        eval_time: 73s
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations: {summary: "No worker is forecasting."}
    promql_expr_test:
      - expr: group by (alertname) (max_over_time(ALERTS{alertstate="firing", severity="page"}[90s]))
        eval_time: 90s
        exp_samples: [{labels: '{alertname="TickvarDown"}', value: 1}]

  - name: all workers are gone
    interval: 1s
    input_series:
      - series: tickvar_worker_ready{job="tickvar", instance="a"}
        values: 1x60 stale
      - series: tickvar_stalled_seconds{job="tickvar", instance="a", partition="0"}
        values: 0x60 stale
      - series: tickvar_worker_ready{job="tickvar", instance="b"}
        values: 1x60 stale
      - series: tickvar_stalled_seconds{job="tickvar", instance="b", partition="1"}
        values: 0x60 stale
    alert_rule_test:
      - {alertname: TickvarDown, eval_time: 64s, exp_alerts: []}
      - alertname: TickvarDown
        eval_time: 65s
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations: {summary: "No worker is forecasting."}
    promql_expr_test:
      - expr: group by (alertname) (max_over_time(ALERTS{alertstate="firing", severity="page"}[90s]))
        eval_time: 90s
        exp_samples: [{labels: '{alertname="TickvarDown"}', value: 1}]

  - name: one of two workers stalls
    interval: 1s
    input_series:
      - series: tickvar_worker_ready{job="tickvar", instance="a"}
        values: 1x90
      - series: tickvar_stalled_seconds{job="tickvar", instance="a", partition="0"}
        values: 0x90
      - series: tickvar_worker_ready{job="tickvar", instance="b"}
        values: 1x68 0x21
      - series: tickvar_stalled_seconds{job="tickvar", instance="b", partition="1"}
        values: 0x60 1+1x29
      - series: tickvar_latest_bar_end_seconds{job="tickvar", instance="a"}
        values: 0x90
      - series: tickvar_next_bar_due_seconds{job="tickvar", instance="a"}
        values: 60x90
    alert_rule_test:
      - {alertname: TickvarPartitionsStopped, eval_time: 72s, exp_alerts: []}
      - alertname: TickvarPartitionsStopped
        eval_time: 73s
        exp_alerts:
          - exp_labels: {severity: page, job: tickvar}
            exp_annotations: {summary: "No worker is forecasting 1 of the partitions."}
    promql_expr_test:
      - expr: group by (alertname) (max_over_time(ALERTS{alertstate="firing", severity="page"}[90s]))
        eval_time: 90s
        exp_samples: [{labels: '{alertname="TickvarPartitionsStopped"}', value: 1}]

  - name: one of two workers dies, and the other has its partition after the session timeout
    interval: 1s
    input_series:
      - series: tickvar_worker_ready{job="tickvar", instance="a"}
        values: 1x69 0x1 1x18
      - series: tickvar_stalled_seconds{job="tickvar", instance="a", partition="0"}
        values: 0x90
      - series: tickvar_stalled_seconds{job="tickvar", instance="a", partition="1"}
        values: _x72 0x18
      - series: tickvar_worker_ready{job="tickvar", instance="b"}
        values: 1x60 stale
      - series: tickvar_stalled_seconds{job="tickvar", instance="b", partition="1"}
        values: 0x60 stale
    alert_rule_test:
      - {alertname: TickvarPartitionsStopped, eval_time: 64s, exp_alerts: []}
      - alertname: TickvarPartitionsStopped
        eval_time: 65s
        exp_alerts:
          - exp_labels: {severity: page, job: tickvar}
            exp_annotations: {summary: "No worker is forecasting 1 of the partitions."}
      - {alertname: TickvarPartitionsStopped, eval_time: 72s, exp_alerts: []}
    promql_expr_test:
      - expr: group by (alertname) (max_over_time(ALERTS{alertstate="firing", severity="page"}[90s]))
        eval_time: 90s
        exp_samples: [{labels: '{alertname="TickvarPartitionsStopped"}', value: 1}]

  - name: a worker leaves in a rebalance of three seconds, which four scrapes see, while another is starting
    interval: 1s
    input_series:
      - series: tickvar_worker_ready{job="tickvar", instance="a"}
        values: 1x59 0x3 1x26
      - series: tickvar_stalled_seconds{job="tickvar", instance="a", partition="0"}
        values: 0x90
      - series: tickvar_stalled_seconds{job="tickvar", instance="a", partition="1"}
        values: _x64 0x26
      - series: tickvar_worker_ready{job="tickvar", instance="b"}
        values: 1x59 0 stale
      - series: tickvar_stalled_seconds{job="tickvar", instance="b", partition="1"}
        values: 0x60 stale
      - series: tickvar_worker_ready{job="tickvar", instance="c"}
        values: 0x90
    promql_expr_test:
      - expr: group by (alertname) (max_over_time(ALERTS{alertstate="firing", severity="page"}[90s]))
        eval_time: 90s
        exp_samples: []

  - name: a rebalance that does not end
    interval: 1s
    input_series:
      - series: tickvar_worker_ready{job="tickvar", instance="a"}
        values: 1x60 0x29
      - series: tickvar_worker_ready{job="tickvar", instance="b"}
        values: 1x60 0x29
    alert_rule_test:
      - {alertname: TickvarDown, eval_time: 64s, exp_alerts: []}
      - alertname: TickvarDown
        eval_time: 65s
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations: {summary: "No worker is forecasting."}
    promql_expr_test:
      - expr: group by (alertname) (max_over_time(ALERTS{alertstate="firing", severity="page"}[90s]))
        eval_time: 90s
        exp_samples: [{labels: '{alertname="TickvarDown"}', value: 1}]

  - name: bars of a minute stop, on a worker beside one whose market is closed
    interval: 1s
    input_series:
      - series: tickvar_worker_ready{job="tickvar", instance="a"}
        values: 1x90
      - series: tickvar_stalled_seconds{job="tickvar", instance="a", partition="0"}
        values: 0x90
      - series: tickvar_latest_bar_end_seconds{job="tickvar", instance="a"}
        values: 0x90
      - series: tickvar_next_bar_due_seconds{job="tickvar", instance="a"}
        values: 60x90
      - series: tickvar_latest_bar_end_seconds{job="tickvar", instance="b"}
        values: -9000x90
      - series: tickvar_next_bar_due_seconds{job="tickvar", instance="b"}
        values: 50000x90
      - series: tickvar_latency_seconds_count{job="tickvar", instance="a"}
        values: 0 500x89
      - series: tickvar_dead_letters_total{job="tickvar", instance="a", reason="malformed"}
        values: 7x90
    alert_rule_test:
      - {alertname: TickvarFeedStopped, eval_time: 70s, exp_alerts: []}
      - alertname: TickvarFeedStopped
        eval_time: 71s
        exp_alerts:
          - exp_labels: {severity: page, job: tickvar}
            exp_annotations: {summary: "Bars are due, and none has come."}
    promql_expr_test:
      - expr: group by (alertname) (max_over_time(ALERTS{alertstate="firing", severity="page"}[90s]))
        eval_time: 90s
        exp_samples: [{labels: '{alertname="TickvarFeedStopped"}', value: 1}]

  - name: bars of a second stop
    interval: 1s
    input_series:
      - series: tickvar_worker_ready{job="tickvar", instance="a"}
        values: 1x90
      - series: tickvar_stalled_seconds{job="tickvar", instance="a", partition="0"}
        values: 0x90
      - series: tickvar_latest_bar_end_seconds{job="tickvar", instance="a"}
        values: -1+1x61 60x28
      - series: tickvar_next_bar_due_seconds{job="tickvar", instance="a"}
        values: 0+1x61 61x28
      - series: tickvar_latency_seconds_count{job="tickvar", instance="a"}
        values: 0+5x61 305x28
    alert_rule_test:
      - {alertname: TickvarFeedStopped, eval_time: 71s, exp_alerts: []}
      - alertname: TickvarFeedStopped
        eval_time: 72s
        exp_alerts:
          - exp_labels: {severity: page, job: tickvar}
            exp_annotations: {summary: "Bars are due, and none has come."}
    promql_expr_test:
      - expr: group by (alertname) (max_over_time(ALERTS{alertstate="firing", severity="page"}[90s]))
        eval_time: 90s
        exp_samples: [{labels: '{alertname="TickvarFeedStopped"}', value: 1}]

  - name: bars come 8 s late, a stray message is refused, and another worker's symbols are delisted
    interval: 1s
    input_series:
      - series: tickvar_worker_ready{job="tickvar", instance="a"}
        values: 1x90
      - series: tickvar_stalled_seconds{job="tickvar", instance="a", partition="0"}
        values: 0x90
      - series: tickvar_latest_bar_end_seconds{job="tickvar", instance="a"}
        values: 0x68 60x21
      - series: tickvar_next_bar_due_seconds{job="tickvar", instance="a"}
        values: 60x68 120x21
      - series: tickvar_latest_bar_end_seconds{job="tickvar", instance="b"}
        values: -9000x90
      - series: tickvar_next_bar_due_seconds{job="tickvar", instance="b"}
        values: -8940x90
      - series: tickvar_latency_seconds_count{job="tickvar", instance="a"}
        values: 500x68 1000x21
      - series: tickvar_dead_letters_total{job="tickvar", instance="a", reason="malformed"}
        values: 0x29 1x60
      - series: tickvar_symbols{job="tickvar", instance="a"}
        values: 1x90
    promql_expr_test:
      - expr: group by (alertname) (max_over_time(ALERTS{alertstate="firing", severity="page"}[90s]))
        eval_time: 90s
        exp_samples: []

  - name: history is played back
    interval: 1s
    input_series:
      - series: tickvar_worker_ready{job="tickvar", instance="a"}
        values: 1x90
      - series: tickvar_stalled_seconds{job="tickvar", instance="a", partition="0"}
        values: 0x90
      - series: tickvar_latest_bar_end_seconds{job="tickvar", instance="a"}
        values: -90000+600x90
      - series: tickvar_next_bar_due_seconds{job="tickvar", instance="a"}
        values: -89940+600x90
      - series: tickvar_latency_seconds_count{job="tickvar", instance="a"}
        values: 0+50x90
    promql_expr_test:
      - {expr: 'max_over_time(ALERTS{alertstate="firing", severity="page"}[80s])', eval_time: 90s, exp_samples: []}

  - name: every bar becomes a dead letter
    interval: 1s
    input_series:
      - series: tickvar_worker_ready{job="tickvar", instance="a"}
        values: 1x90
      - series: tickvar_stalled_seconds{job="tickvar", instance="a", partition="0"}
        values: 0x90
      - series: tickvar_latest_bar_end_seconds{job="tickvar", instance="a"}
        values: 0x90
      - series: tickvar_next_bar_due_seconds{job="tickvar", instance="a"}
        values: 60x90
      - series: tickvar_latency_seconds_count{job="tickvar", instance="a"}
        values: 0 500x89
      - series: tickvar_dead_letters_total{job="tickvar", instance="a", reason="malformed"}
        values: 0x61 500x28
    alert_rule_test:
      - {alertname: TickvarAllBarsRefused, eval_time: 72s, exp_alerts: []}
      - alertname: TickvarAllBarsRefused
        eval_time: 73s
        exp_alerts:
          - exp_labels: {severity: page, job: tickvar}
            exp_annotations: {summary: "Bars become dead letters, and none is forecast."}
    promql_expr_test:
      - expr: group by (alertname) (max_over_time(ALERTS{alertstate="firing", severity="page"}[90s]))
        eval_time: 90s
        exp_samples: [{labels: '{alertname="TickvarAllBarsRefused"}', value: 1}]

  - name: a new service refuses its first bars
    interval: 1s
    input_series:
      - series: tickvar_worker_ready{job="tickvar", instance="a"}
        values: 1x90
      - series: tickvar_stalled_seconds{job="tickvar", instance="a", partition="0"}
        values: 0x90
      - series: tickvar_latency_seconds_count{job="tickvar", instance="a"}
        values: 0x90
      - series: tickvar_dead_letters_total{job="tickvar", instance="a", reason="malformed"}
        values: 0x60 500x29
      - series: tickvar_symbols{job="tickvar", instance="a"}
        values: 0x90
    alert_rule_test:
      - {alertname: TickvarAllBarsRefused, eval_time: 62s, exp_alerts: []}
      - alertname: TickvarAllBarsRefused
        eval_time: 63s
        exp_alerts:
          - exp_labels: {severity: page, job: tickvar}
            exp_annotations: {summary: "Bars become dead letters, and none is forecast."}
    promql_expr_test:
      - expr: group by (alertname) (max_over_time(ALERTS{alertstate="firing", severity="page"}[90s]))
        eval_time: 90s
        exp_samples: [{labels: '{alertname="TickvarAllBarsRefused"}', value: 1}]

  - name: among daily bars, one dead letter is not all
    interval: 1s
    input_series:
      - series: tickvar_worker_ready{job="tickvar", instance="a"}
        values: 1x90
      - series: tickvar_stalled_seconds{job="tickvar", instance="a", partition="0"}
        values: 0x90
      - series: tickvar_latency_seconds_count{job="tickvar", instance="a"}
        values: 500x90
      - series: tickvar_dead_letters_total{job="tickvar", instance="a", reason="malformed"}
        values: 0x19 1x40 500x29
      - series: tickvar_symbols{job="tickvar", instance="a"}
        values: 500x90
    alert_rule_test:
      - {alertname: TickvarAllBarsRefused, eval_time: 62s, exp_alerts: []}
      - alertname: TickvarAllBarsRefused
        eval_time: 63s
        exp_alerts:
          - exp_labels: {severity: page, job: tickvar}
            exp_annotations: {summary: "Bars become dead letters, and none is forecast."}
    promql_expr_test:
      - expr: group by (alertname) (max_over_time(ALERTS{alertstate="firing", severity="page"}[90s]))
        eval_time: 90s
        exp_samples: [{labels: '{alertname="TickvarAllBarsRefused"}', value: 1}]
