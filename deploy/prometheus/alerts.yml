# docs/operations.md says what to do about each. A symbol's series move between workers, so rules leave `instance` out.
groups:
  - name: tickvar-service
    rules:
      - alert: TickvarDown
        expr: absent(tickvar_worker_ready == 1)
        for: 2m
        labels: {severity: page}
        annotations: {summary: No worker is forecasting.}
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
      - alert: TickvarSymbolsUnwatched
        expr: tickvar_symbols > on (job, instance) count by (job, instance) (tickvar_ready)
        for: 15m
        labels: {severity: ticket}
        annotations: {summary: "Some symbols on {{ $labels.instance }} have no metrics, and so no alerts."}

  - name: tickvar-risk
    rules:
      - alert: TickvarSymbolStale
        expr: min without (instance) (tickvar_overdue_seconds) > 600
        for: 2m
        labels: {severity: ticket}
        annotations: {summary: "{{ $labels.symbol }} should have had a bar 10 minutes ago. Its VaR is stale."}
      - alert: TickvarRedLight
        expr: max without (instance) (tickvar_traffic_light) == 2
        for: 5m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.symbol }} breaks its {{ $labels.side }} VaR at {{ $labels.level }} far too often."
      - alert: TickvarVerdict
        # A change of fault, or of level, is still one alert.
        expr: max without (instance, level, side, verdict) (tickvar_verdict) >= 1
        for: 30m
        labels: {severity: ticket}
        annotations: {summary: "The VaR of {{ $labels.symbol }} does not pass its backtest."}
      - alert: TickvarCalibrationFarFromOne
        # From 0.999 up, the multiplier is about 1.65 or more every night by design.
        expr: >-
          max without (instance) (
            tickvar_calibration_multiplier{level!~"0[.]999.*"} < 0.5
            or tickvar_calibration_multiplier{level!~"0[.]999.*"} > 2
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
      - alert: TickvarPortfolioBarsLate
        expr: sum without (instance) (increase(tickvar_desk_late_bars_total[5m])) > 0
        for: 10m
        labels: {severity: ticket}
        annotations: {summary: "Bars keep coming after their portfolios were settled."}
