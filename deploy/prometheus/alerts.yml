# docs/alerts.md says what to do about each. A symbol's series move between workers, so rules leave `instance` out.
groups:
  # A stalled worker turns unready after 8 s. A scrape, an evaluation and a wait of 4 s make that 14 at most, and the
  # wait outlasts a rebalance of 3 s. One cause gives one page.
  - name: tickvar-health
    interval: 1s
    rules:
      - alert: TickvarDown
        expr: absent(tickvar_worker_ready == 1)
        for: 4s
        labels: {severity: page}
        annotations: {summary: No worker is forecasting.}
      # By partition, since a worker that leaves in good order, or only stands by, is no outage.
      - record: tickvar:partition_unserved
        expr: >-
          group by (job, partition) (last_over_time(tickvar_stalled_seconds[1h]))
          unless on (job, partition) (tickvar_stalled_seconds and on (job, instance) tickvar_worker_ready == 1)
      - alert: TickvarPartitionsStopped
        expr: count by (job) (tickvar:partition_unserved) and on (job) tickvar_worker_ready == 1
        for: 4s
        labels: {severity: page}
        annotations: {summary: "No worker is forecasting {{ $value }} of the partitions."}
      # A bar that was due before another worker's latest says nothing of the whole feed.
      - record: tickvar:forecasts_overdue_seconds
        expr: >-
          time() - min by (job) (
            tickvar_next_bar_due_seconds > on (job) group_left () max by (job) (tickvar_latest_bar_end_seconds)
          ) > 10
          unless on (job) increase(tickvar_latency_seconds_count[10s]) > 0
          unless on (job) (tickvar:partition_unserved or tickvar_stalled_seconds > 3)
      - alert: TickvarFeedStopped
        expr: tickvar:forecasts_overdue_seconds unless on (job) increase(tickvar_dead_letters_total[2m]) > 0
        labels: {severity: page}
        annotations: {summary: "Bars are due, and none has come."}
      # Where no bar is known to be due, as in a new service or with daily bars, it takes many dead letters.
      - alert: TickvarAllBarsRefused
        expr: >-
          (tickvar:forecasts_overdue_seconds and on (job) increase(tickvar_dead_letters_total[2m]) > 0)
          or (
            sum by (job) (increase(tickvar_dead_letters_total[10m])) > sum by (job) (tickvar_symbols) / 2
            unless on (job) (tickvar_next_bar_due_seconds or increase(tickvar_latency_seconds_count[10m]) > 0)
          )
        for: 2s
        labels: {severity: page}
        annotations: {summary: "Bars become dead letters, and none is forecast."}

  - name: tickvar-service
    rules:
      - alert: TickvarWorkerUnready
        expr: tickvar_worker_ready == 0 or up{job="tickvar"} == 0
        for: 5m
        labels: {severity: ticket}
        annotations: {summary: "The worker {{ $labels.instance }} is not forecasting."}
      - alert: TickvarFlapping
        expr: increase(tickvar_interruptions_total[15m]) > 5
        for: 10m
        labels: {severity: ticket}
        annotations: {summary: "The worker {{ $labels.instance }} keeps losing Kafka."}
      - alert: TickvarLagging
        expr: min_over_time(max without (instance) (tickvar_lag_messages)[5m:15s]) > 1000
        for: 5m
        labels: {severity: page}
        annotations: {summary: "Partition {{ $labels.partition }} is not catching up."}
      - alert: TickvarSlow
        expr: histogram_quantile(0.99, sum without (instance) (rate(tickvar_latency_seconds_bucket[5m]))) > 10
        for: 10m
        labels: {severity: ticket}
        annotations: {summary: Forecasts come more than 10 seconds after their bars.}
      - alert: TickvarDeadLetters
        expr: sum without (instance) (increase(tickvar_dead_letters_total[10m])) > 0
        labels: {severity: ticket}
        annotations: {summary: "Bars are being refused as {{ $labels.reason }}."}
      - alert: TickvarUnsafeTopic
        expr: max without (instance) (tickvar_unsafe_topic) == 1
        labels: {severity: ticket}
        annotations: {summary: "The topic {{ $labels.topic }} could lose data: {{ $labels.fault }}."}
      - alert: TickvarSharedTopic
        expr: max without (instance) (tickvar_shared_topic) == 1
        labels: {severity: page}
        annotations: {summary: "The service {{ $labels.group }} also writes to {{ $labels.topic }}."}

  # A tickvar_flagged series has the labels of the symbol's own, so a symbol that has both gives one alert.
  # The worker flags by the same thresholds, in tickvar/stream/risk_counts.py.
  - name: tickvar-risk
    rules:
      - alert: TickvarSymbolsUnwatched
        # Warm-up is no fault, and up to 5% of correct symbols are watched by chance.
        expr: >-
          sum without (instance) (tickvar_symbols_flagged)
          and sum without (instance) (tickvar_symbols_unnamed{fault!="not_ready"}) > 0
          unless sum without (instance) (tickvar_symbols_flagged{fault="verdict_watch"})
            <= ignoring (fault) group_left () 0.05 * sum without (instance) (tickvar_symbols)
        for: 15m
        labels: {severity: ticket}
        annotations: {summary: "{{ $value }} symbols are flagged as {{ $labels.fault }}, too many to name them all."}
      - alert: TickvarSymbolStale
        expr: min without (instance) (tickvar_overdue_seconds or tickvar_flagged_overdue_seconds) > 600
        for: 2m
        labels: {severity: ticket}
        annotations: {summary: "{{ $labels.symbol }} should have had a bar 10 minutes ago. Its VaR is stale."}
      - alert: TickvarRedLight
        expr: max without (instance) (tickvar_traffic_light or tickvar_flagged_traffic_light) == 2
        for: 5m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.symbol }} breaks its {{ $labels.side }} VaR at {{ $labels.level }} far too often."
      - alert: TickvarVerdict
        # A change of fault, or of level, is still one alert.
        expr: max without (instance, level, side, verdict) (tickvar_verdict or tickvar_flagged_verdict) >= 1
        for: 30m
        labels: {severity: ticket}
        annotations: {summary: "The VaR of {{ $labels.symbol }} does not pass its backtest."}
      - alert: TickvarCalibrationFarFromOne
        # From 0.999 up, the multiplier is about 1.65 or more every night by design.
        expr: >-
          max without (instance) (
            tickvar_calibration_multiplier{level!~"0[.]999.*"} < 0.5
            or tickvar_calibration_multiplier{level!~"0[.]999.*"} > 2
            or tickvar_flagged_calibration_multiplier
          )
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: "The model misjudges the {{ $labels.side }} tail of {{ $labels.symbol }} at {{ $labels.level }}."
      - alert: TickvarRefitsFailing
        expr: >-
          sum without (instance, reason) (increase(tickvar_refit_failures_total[1h]))
          > 2 + sum without (instance) (increase(tickvar_refits_total[1h]))
        for: 15m
        labels: {severity: ticket}
        annotations: {summary: Most refits are refused.}
      - alert: TickvarTableRefused
        expr: min without (instance) (tickvar_table_ok) == 0
        for: 1m
        labels: {severity: page}
        annotations: {summary: "The file of {{ $labels.table }} cannot be read, so its changes are not in force."}

  - name: tickvar-portfolios
    rules:
      - alert: TickvarLimitBreached
        expr: max without (instance) (tickvar_portfolio_measure_state) == 2
        labels: {severity: page}
        annotations: {summary: "{{ $labels.portfolio }} is over its limit of {{ $labels.limit }} on {{ $labels.measure }}."}
      - alert: TickvarLimitWarning
        expr: max without (instance) (tickvar_portfolio_measure_state) == 1
        labels: {severity: ticket}
        annotations: {summary: "{{ $labels.portfolio }} is near its limit of {{ $labels.limit }} on {{ $labels.measure }}."}
      - alert: TickvarLimitPartial
        expr: max without (instance, limit) (tickvar_portfolio_measure_partial) == 1
        for: 5m
        labels: {severity: ticket}
        annotations: {summary: "The limit on {{ $labels.measure }} of {{ $labels.portfolio }} is judged on a partial figure."}
      - alert: TickvarPositionsUnpriced
        expr: >-
          max without (instance) (tickvar_portfolio_positions{status=~"stale|unknown"}) > 0
          or max without (instance) (tickvar_portfolio_rates{status=~"stale|unknown"}) > 0
        for: 5m
        labels: {severity: page}
        annotations: {summary: "{{ $labels.portfolio }} holds a symbol that is {{ $labels.status }}."}
      - alert: TickvarPortfoliosStopped
        expr: >-
          max without (instance) (tickvar_desk_active) == 0
          or max without (instance) (tickvar_desk_delay_seconds) > 60
        for: 2m
        labels: {severity: page}
        annotations: {summary: "Portfolios are not being updated, and their limits are not watched."}
      - alert: TickvarPositionsRefused
        expr: sum without (instance) (increase(tickvar_desk_refused_positions_total[10m])) > 0
        labels: {severity: page}
        annotations: {summary: "A change of position was refused, so a portfolio may be wrong."}
      - alert: TickvarPositionsExpired
        expr: max without (instance) (tickvar_desk_expired_positions) > 0
        labels: {severity: page}
        annotations: {summary: "Changes of position expired unread, so a portfolio may be wrong."}
      - alert: TickvarPortfolioBarsLate
        expr: sum without (instance) (increase(tickvar_desk_late_bars_total[5m])) > 0
        for: 10m
        labels: {severity: ticket}
        annotations: {summary: "Bars keep coming after their portfolios were settled."}
