# promtool test rules deploy/prometheus/alerts_test.yml
rule_files: [alerts.yml]
tests:
  - name: a rebalance is not an outage
    interval: 1m
    input_series:
      - series: tickvar_worker_ready{job="tickvar", instance="a"}
        values: 1 0 0 1x7 0x10
    alert_rule_test:
      - {alertname: TickvarWorkerUnready, eval_time: 3m, exp_alerts: []}
      - alertname: TickvarWorkerUnready
        eval_time: 18m
        exp_alerts:
          - exp_labels: {severity: ticket, job: tickvar, instance: a}
            exp_annotations: {summary: "The worker a is not forecasting."}

  - name: one interruption is not flapping
    interval: 1m
    input_series:
      - series: tickvar_interruptions_total{job="tickvar", instance="a"}
        values: 0 1x20 1+1x30
    alert_rule_test:
      - {alertname: TickvarFlapping, eval_time: 20m, exp_alerts: []}
      - alertname: TickvarFlapping
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: ticket, job: tickvar, instance: a}
            exp_annotations: {summary: "The worker a keeps losing Kafka."}

  - name: bursts that drain are not lag
    interval: 1m
    input_series:
      - series: tickvar_lag_messages{job="tickvar", instance="a", partition="0"}
        values: 5000 5000 0 5000 5000 0 5000 5000 0 5000 5000 0 5000+100x20
    alert_rule_test:
      - {alertname: TickvarLagging, eval_time: 11m, exp_alerts: []}
      - alertname: TickvarLagging
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: page, job: tickvar, partition: "0"}
            exp_annotations: {summary: "Partition 0 is not catching up."}

  - name: latency that stays high
    interval: 1m
    input_series:
      - series: tickvar_latency_seconds_bucket{job="tickvar", instance="a", le="1.0"}
        values: 0+100x20 2000x20
      - series: tickvar_latency_seconds_bucket{job="tickvar", instance="a", le="30.0"}
        values: 0+100x40
      - series: tickvar_latency_seconds_bucket{job="tickvar", instance="a", le="+Inf"}
        values: 0+100x40
    alert_rule_test:
      - {alertname: TickvarSlow, eval_time: 20m, exp_alerts: []}
      - alertname: TickvarSlow
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: ticket, job: tickvar}
            exp_annotations: {summary: "Forecasts come more than 10 seconds after their bars."}

  - name: a new dead letter, not an old one
    interval: 1m
    input_series:
      - series: tickvar_dead_letters_total{job="tickvar", instance="a", reason="late"}
        values: 7x15 8x5
    alert_rule_test:
      - {alertname: TickvarDeadLetters, eval_time: 14m, exp_alerts: []}
      - alertname: TickvarDeadLetters
        eval_time: 18m
        exp_alerts:
          - exp_labels: {severity: ticket, job: tickvar, reason: late}
            exp_annotations: {summary: "Bars are being refused as late."}

  - name: more symbols at fault than are named, but for warm-up and chance
    interval: 1m
    input_series:
      - series: tickvar_symbols{job="tickvar", instance="a"}
        values: 2000x60
      - series: tickvar_symbols_flagged{job="tickvar", instance="a", fault="red_light"}
        values: 50x9 70x50
      - series: tickvar_symbols_unnamed{job="tickvar", instance="a", fault="red_light"}
        values: 0x9 20x50
      - series: tickvar_symbols_flagged{job="tickvar", instance="a", fault="not_ready"}
        values: 900x60
      - series: tickvar_symbols_unnamed{job="tickvar", instance="a", fault="not_ready"}
        values: 850x60
      - series: tickvar_symbols_flagged{job="tickvar", instance="a", fault="verdict_watch"}
        values: 100x29 101x30
      - series: tickvar_symbols_unnamed{job="tickvar", instance="a", fault="verdict_watch"}
        values: 50x29 51x30
      - series: tickvar_symbols_flagged{job="tickvar", instance="b", fault="red_light"}
        values: 3x60
    alert_rule_test:
      - {alertname: TickvarSymbolsUnwatched, eval_time: 24m, exp_alerts: []}
      - alertname: TickvarSymbolsUnwatched
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: ticket, job: tickvar, fault: red_light}
            exp_annotations: {summary: "73 symbols are flagged as red_light, too many to name them all."}
      - alertname: TickvarSymbolsUnwatched
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: ticket, job: tickvar, fault: red_light}
            exp_annotations: {summary: "73 symbols are flagged as red_light, too many to name them all."}
          - exp_labels: {severity: ticket, job: tickvar, fault: verdict_watch}
            exp_annotations: {summary: "101 symbols are flagged as verdict_watch, too many to name them all."}

  - name: a symbol that is only flagged has its alerts, and one that also has its own series has them once
    interval: 1m
    input_series:
      - series: tickvar_traffic_light{job="tickvar", instance="a", symbol="SPY", level="0.99", side="long"}
        values: 2x30
      - series: tickvar_flagged_traffic_light{job="tickvar", instance="a", symbol="SPY", level="0.99", side="long"}
        values: 2x30
      - series: tickvar_flagged_traffic_light{job="tickvar", instance="a", symbol="ZZZ", level="0.99", side="long"}
        values: 2x30
      - series: tickvar_verdict{job="tickvar", instance="a", symbol="SPY", level="0.99", side="long", verdict="clustered"}
        values: 1x30
      - series: tickvar_flagged_verdict{job="tickvar", instance="a", symbol="SPY", level="0.99", side="long", verdict="clustered"}
        values: 1x30
      - series: tickvar_flagged_verdict{job="tickvar", instance="a", symbol="ZZZ", level="0.99", side="long", verdict="clustered"}
        values: 1x30
      - series: tickvar_calibration_multiplier{job="tickvar", instance="a", symbol="SPY", level="0.99", side="long"}
        values: 2.5x30
      - series: tickvar_flagged_calibration_multiplier{job="tickvar", instance="a", symbol="SPY", level="0.99", side="long"}
        values: 2.5x30
      - series: tickvar_flagged_calibration_multiplier{job="tickvar", instance="a", symbol="ZZZ", level="0.99", side="long"}
        values: 2.5x30
      - series: tickvar_overdue_seconds{job="tickvar", instance="a", symbol="SPY"}
        values: 700x30
      - series: tickvar_flagged_overdue_seconds{job="tickvar", instance="a", symbol="SPY"}
        values: 700x30
      - series: tickvar_flagged_overdue_seconds{job="tickvar", instance="a", symbol="ZZZ"}
        values: 700x30
    alert_rule_test:
      - {alertname: TickvarSymbolStale, eval_time: 1m, exp_alerts: []}
      - alertname: TickvarSymbolStale
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: ticket, job: tickvar, symbol: SPY}
            exp_annotations: {summary: "SPY should have had a bar 10 minutes ago. Its VaR is stale."}
          - exp_labels: {severity: ticket, job: tickvar, symbol: ZZZ}
            exp_annotations: {summary: "ZZZ should have had a bar 10 minutes ago. Its VaR is stale."}
      - {alertname: TickvarRedLight, eval_time: 4m, exp_alerts: []}
      - alertname: TickvarRedLight
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: page, job: tickvar, symbol: SPY, level: "0.99", side: long}
            exp_annotations: {summary: "SPY breaks its long VaR at 0.99 far too often."}
          - exp_labels: {severity: page, job: tickvar, symbol: ZZZ, level: "0.99", side: long}
            exp_annotations: {summary: "ZZZ breaks its long VaR at 0.99 far too often."}
      - {alertname: TickvarCalibrationFarFromOne, eval_time: 14m, exp_alerts: []}
      - alertname: TickvarCalibrationFarFromOne
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: ticket, job: tickvar, symbol: SPY, level: "0.99", side: long}
            exp_annotations: {summary: "The model misjudges the long tail of SPY at 0.99."}
          - exp_labels: {severity: ticket, job: tickvar, symbol: ZZZ, level: "0.99", side: long}
            exp_annotations: {summary: "The model misjudges the long tail of ZZZ at 0.99."}
      - {alertname: TickvarVerdict, eval_time: 29m, exp_alerts: []}
      - alertname: TickvarVerdict
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: ticket, job: tickvar, symbol: SPY}
            exp_annotations: {summary: "The VaR of SPY does not pass its backtest."}
          - exp_labels: {severity: ticket, job: tickvar, symbol: ZZZ}
            exp_annotations: {summary: "The VaR of ZZZ does not pass its backtest."}

  - name: a topic that two workers find unsafe, or shared, is one alert
    interval: 1m
    input_series:
      - series: tickvar_unsafe_topic{job="tickvar", instance="a", topic="state", fault="replicas"}
        values: _x5 1x5
      - series: tickvar_unsafe_topic{job="tickvar", instance="b", topic="state", fault="replicas"}
        values: _x5 1x5
      - series: tickvar_shared_topic{job="tickvar", instance="a", topic="portfolios", group="other"}
        values: _x5 1x5
      - series: tickvar_shared_topic{job="tickvar", instance="b", topic="portfolios", group="other"}
        values: _x5 1x5
    alert_rule_test:
      - {alertname: TickvarUnsafeTopic, eval_time: 4m, exp_alerts: []}
      - alertname: TickvarUnsafeTopic
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: ticket, job: tickvar, topic: state, fault: replicas}
            exp_annotations: {summary: "The topic state could lose data: replicas."}
      - {alertname: TickvarSharedTopic, eval_time: 4m, exp_alerts: []}
      - alertname: TickvarSharedTopic
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: page, job: tickvar, topic: portfolios, group: other}
            exp_annotations: {summary: "The service other also writes to portfolios."}

  - name: a closed market is not stale
    interval: 1m
    input_series:
      - series: tickvar_overdue_seconds{job="tickvar", instance="a", symbol="SPY"}
        values: 0+60x20
      - series: tickvar_overdue_seconds{job="tickvar", instance="a", symbol="QQQ"}
        values: 0x20
    alert_rule_test:
      - {alertname: TickvarSymbolStale, eval_time: 9m, exp_alerts: []}
      - alertname: TickvarSymbolStale
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: ticket, job: tickvar, symbol: SPY}
            exp_annotations: {summary: "SPY should have had a bar 10 minutes ago. Its VaR is stale."}

  - name: yellow pages nobody
    interval: 1m
    input_series:
      - series: tickvar_traffic_light{job="tickvar", instance="a", symbol="SPY", level="0.99", side="long"}
        values: 1x10 2x10
    alert_rule_test:
      - {alertname: TickvarRedLight, eval_time: 10m, exp_alerts: []}
      - alertname: TickvarRedLight
        eval_time: 18m
        exp_alerts:
          - exp_labels: {severity: page, job: tickvar, symbol: SPY, level: "0.99", side: long}
            exp_annotations: {summary: "SPY breaks its long VaR at 0.99 far too often."}

  - name: too large or too small
    interval: 1m
    input_series:
      - series: tickvar_calibration_multiplier{job="tickvar", instance="a", symbol="SPY", level="0.99", side="long"}
        values: 1.5x20 2.5x20
      - series: tickvar_calibration_multiplier{job="tickvar", instance="a", symbol="QQQ", level="0.99", side="long"}
        values: 0.7x20 0.4x20
      - series: tickvar_calibration_multiplier{job="tickvar", instance="a", symbol="IWM", level="0.99", side="long"}
        values: 1x41
      - series: tickvar_calibration_multiplier{job="tickvar", instance="a", symbol="IWM", level="0.999", side="long"}
        values: 2.5x41
      - series: tickvar_calibration_multiplier{job="tickvar", instance="a", symbol="IWM", level="0.9995", side="long"}
        values: 2.5x41
    alert_rule_test:
      - {alertname: TickvarCalibrationFarFromOne, eval_time: 20m, exp_alerts: []}
      - alertname: TickvarCalibrationFarFromOne
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: ticket, job: tickvar, symbol: SPY, level: "0.99", side: long}
            exp_annotations: {summary: "The model misjudges the long tail of SPY at 0.99."}
          - exp_labels: {severity: ticket, job: tickvar, symbol: QQQ, level: "0.99", side: long}
            exp_annotations: {summary: "The model misjudges the long tail of QQQ at 0.99."}

  - name: more refused than adopted
    interval: 1m
    input_series:
      - series: tickvar_refit_failures_total{job="tickvar", instance="a", reason="failed"}
        values: 0+1x120
      - series: tickvar_refits_total{job="tickvar", instance="a"}
        values: 0+2x40 80x80
    alert_rule_test:
      - {alertname: TickvarRefitsFailing, eval_time: 40m, exp_alerts: []}
      - alertname: TickvarRefitsFailing
        eval_time: 120m
        exp_alerts:
          - exp_labels: {severity: ticket, job: tickvar}
            exp_annotations: {summary: "Most refits are refused."}

  - name: a warning gives way to a breach, which pages at once, and once while the desk moves between workers
    interval: 1m
    input_series:
      - series: tickvar_portfolio_measure_state{job="tickvar", instance="a", portfolio="book", measure="gross", limit="500"}
        values: 0x2 1x1 2x5
      - series: tickvar_portfolio_measure_state{job="tickvar", instance="b", portfolio="book", measure="gross", limit="500"}
        values: _x8 2x10 0x10
      - series: tickvar_portfolio_measure_state{job="tickvar", instance="b", portfolio="book", measure="gross", limit="900"}
        values: 0x30
    alert_rule_test:
      - {alertname: TickvarLimitWarning, eval_time: 2m, exp_alerts: []}
      - alertname: TickvarLimitWarning
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: ticket, job: tickvar, portfolio: book, measure: gross, limit: "500"}
            exp_annotations: {summary: "book is near its limit of 500 on gross."}
      - {alertname: TickvarLimitWarning, eval_time: 9m, exp_alerts: []}
      - {alertname: TickvarLimitBreached, eval_time: 4m, exp_alerts: []}
      - alertname: TickvarLimitBreached
        eval_time: 9m
        exp_alerts:
          - exp_labels: {severity: page, job: tickvar, portfolio: book, measure: gross, limit: "500"}
            exp_annotations: {summary: "book is over its limit of 500 on gross."}
      - {alertname: TickvarLimitBreached, eval_time: 25m, exp_alerts: []}

  - name: a figure that stays partial is one alert, however many limits it has
    interval: 1m
    input_series:
      - series: tickvar_portfolio_measure_partial{job="tickvar", instance="a", portfolio="book", measure="gross", limit="500"}
        values: 1x2 0x6 1x10
      - series: tickvar_portfolio_measure_partial{job="tickvar", instance="a", portfolio="book", measure="gross", limit="900"}
        values: 1x2 0x6 1x10
    alert_rule_test:
      - {alertname: TickvarLimitPartial, eval_time: 12m, exp_alerts: []}
      - alertname: TickvarLimitPartial
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: ticket, job: tickvar, portfolio: book, measure: gross}
            exp_annotations: {summary: "The limit on gross of book is judged on a partial figure."}

  - name: a closed market is priced, and a stale symbol or rate is not
    interval: 1m
    input_series:
      - series: tickvar_portfolio_positions{job="tickvar", instance="a", portfolio="book", status="closed"}
        values: 3x20
      - series: tickvar_portfolio_positions{job="tickvar", instance="a", portfolio="book", status="stale"}
        values: 0x9 1x10
      - series: tickvar_portfolio_rates{job="tickvar", instance="a", portfolio="abroad", status="stale"}
        values: 0x9 1x10
    alert_rule_test:
      - {alertname: TickvarPositionsUnpriced, eval_time: 12m, exp_alerts: []}
      - alertname: TickvarPositionsUnpriced
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: page, job: tickvar, portfolio: book, status: stale}
            exp_annotations: {summary: "book holds a symbol that is stale."}
          - exp_labels: {severity: page, job: tickvar, portfolio: abroad, status: stale}
            exp_annotations: {summary: "abroad holds a symbol that is stale."}

  - name: one desk is enough, unless it falls behind
    interval: 1m
    input_series:
      - series: tickvar_desk_active{job="tickvar", instance="a"}
        values: 1x20 0x10
      - series: tickvar_desk_active{job="tickvar", instance="b"}
        values: 0x30
      - series: tickvar_desk_delay_seconds{job="tickvar", instance="a"}
        values: 0x9 100x5 0x15
    alert_rule_test:
      - {alertname: TickvarPortfoliosStopped, eval_time: 9m, exp_alerts: []}
      - alertname: TickvarPortfoliosStopped
        eval_time: 14m
        exp_alerts: &stopped
          - exp_labels: {severity: page, job: tickvar}
            exp_annotations: {summary: "Portfolios are not being updated, and their limits are not watched."}
      - {alertname: TickvarPortfoliosStopped, eval_time: 25m, exp_alerts: *stopped}

  - name: a refused position
    interval: 1m
    input_series:
      - series: tickvar_desk_refused_positions_total{job="tickvar", instance="a"}
        values: 0x10 1x10
    alert_rule_test:
      - {alertname: TickvarPositionsRefused, eval_time: 9m, exp_alerts: []}
      - alertname: TickvarPositionsRefused
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: page, job: tickvar}
            exp_annotations: {summary: "A change of position was refused, so a portfolio may be wrong."}

  - interval: 1m
    input_series:
      - {series: 'tickvar_desk_expired_positions{job="tickvar",instance="a"}', values: 0x9 2x5}
    alert_rule_test:
      - {alertname: TickvarPositionsExpired, eval_time: 9m, exp_alerts: []}
      - alertname: TickvarPositionsExpired
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: page, job: tickvar}
            exp_annotations: {summary: "Changes of position expired unread, so a portfolio may be wrong."}

  - name: one late bar is no pattern
    interval: 1m
    input_series:
      - series: tickvar_desk_late_bars_total{job="tickvar", instance="a"}
        values: 0 1x20 1+1x20
    alert_rule_test:
      - {alertname: TickvarPortfolioBarsLate, eval_time: 15m, exp_alerts: []}
      - alertname: TickvarPortfolioBarsLate
        eval_time: 38m
        exp_alerts:
          - exp_labels: {severity: ticket, job: tickvar}
            exp_annotations: {summary: "Bars keep coming after their portfolios were settled."}

  - name: one worker with an old table is one too many
    interval: 1m
    input_series:
      - series: tickvar_table_ok{job="tickvar", instance="a", table="announcements"}
        values: 1x5 0x5
      - series: tickvar_table_ok{job="tickvar", instance="b", table="announcements"}
        values: 1x11
    alert_rule_test:
      - {alertname: TickvarTableRefused, eval_time: 4m, exp_alerts: []}
      - alertname: TickvarTableRefused
        eval_time: 9m
        exp_alerts:
          - exp_labels: {severity: page, job: tickvar, table: announcements}
            exp_annotations: {summary: "The file of announcements cannot be read, so its changes are not in force."}

  - name: a fault that lasts, whatever its name; not one that passes, nor too few bars
    interval: 1m
    input_series:
      - series: tickvar_verdict{job="tickvar", instance="a", symbol="SPY", level="0.99", side="long", verdict="clustered"}
        values: 1x19 stale
      - series: tickvar_verdict{job="tickvar", instance="a", symbol="SPY", level="0.99", side="long", verdict="ES too small"}
        values: _x20 2x20
      - series: tickvar_verdict{job="tickvar", instance="a", symbol="SPY", level="0.999", side="long", verdict="too few bars"}
        values: NaN+0x40
      - series: tickvar_verdict{job="tickvar", instance="a", symbol="QQQ", level="0.99", side="long", verdict="clustered"}
        values: 1x19 stale
      - series: tickvar_verdict{job="tickvar", instance="a", symbol="QQQ", level="0.99", side="long", verdict="holds"}
        values: _x20 0x20
    alert_rule_test:
      - {alertname: TickvarVerdict, eval_time: 25m, exp_alerts: []}
      - alertname: TickvarVerdict
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: ticket, job: tickvar, symbol: SPY}
            exp_annotations: {summary: "The VaR of SPY does not pass its backtest."}
