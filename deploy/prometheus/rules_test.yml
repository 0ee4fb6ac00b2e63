# promtool test rules rules_test.yml
rule_files: [rules.yml]
evaluation_interval: 15s

tests:
  - name: only the slow policy alerts
    interval: 15s
    input_series:
      - {series: 'dca_decision_duration_seconds_bucket{policy="gap",le="0.001"}', values: 0+0x60}
      - {series: 'dca_decision_duration_seconds_bucket{policy="gap",le="0.005"}', values: 0+150x60}
      - {series: 'dca_decision_duration_seconds_bucket{policy="gap",le="+Inf"}', values: 0+150x60}
      - {series: 'dca_decision_duration_seconds_bucket{policy="qqs",le="0.001"}', values: 0+150x60}
      - {series: 'dca_decision_duration_seconds_bucket{policy="qqs",le="+Inf"}', values: 0+150x60}
    alert_rule_test:
      - {eval_time: 4m, alertname: DcaDecisionsSlow, exp_alerts: []}
      - eval_time: 7m
        alertname: DcaDecisionsSlow
        exp_alerts:
          - exp_labels: {policy: gap, severity: warning}
            exp_annotations:
              action: Lower policy.budget_us, use a policy that needs no channel, or add replicas.

  - name: errors alert above one in a hundred
    interval: 15s
    input_series:
      - {series: 'dca_decisions_total{policy="qqs"}', values: 0+1500x60}
      - {series: 'dca_decision_duration_seconds_count{policy="qqs"}', values: 0+1500x60}
      - {series: 'dca_request_errors_total{code="INTERNAL"}', values: 0+30x60}
      - {series: 'dca_request_errors_total{code="INVALID_ARGUMENT"}', values: 0+3x60}
    alert_rule_test:
      - eval_time: 4m
        alertname: DcaRequestsFailing
        exp_alerts:
          - exp_labels: {code: INTERNAL, severity: critical}
            exp_annotations:
              action: Read the refusals in the log. For RESOURCE_EXHAUSTED, add replicas.
    promql_expr_test:
      - expr: policy:dca_decisions:rate1m
        eval_time: 5m
        exp_samples:
          - {labels: 'policy:dca_decisions:rate1m{policy="qqs"}', value: 100}

  - name: searches out of time
    interval: 15s
    input_series:
      - {series: 'dca_decisions_total{policy="gap"}', values: 0+60x60}
      - {series: 'dca_decisions_total{policy="t-dca"}', values: 0+60x60}
      - {series: 'dca_search_budget_exhausted_total{policy="gap"}', values: 0+30x60}
      - {series: 'dca_search_budget_exhausted_total{policy="t-dca"}', values: 0+3x60}
    alert_rule_test:
      - eval_time: 7m
        alertname: DcaSearchesOutOfTime
        exp_alerts:
          - exp_labels: {policy: gap, severity: warning}
            exp_annotations:
              action: The sets are valid but unproven. Raise policy.budget_us, or report fewer users.

  - name: a rising backlog alerts, and one burst does not
    interval: 15s
    input_series:
      - {series: 'dca_cell_backlog_bits{cell="rising"}', values: 0+100x80}
      - {series: 'dca_cell_backlog_bits{cell="burst"}', values: 5+0x15 9000+0x65}
    alert_rule_test:
      - {eval_time: 10m, alertname: DcaBacklogGrowing, exp_alerts: []}
      - eval_time: 16m
        alertname: DcaBacklogGrowing
        exp_alerts:
          - exp_labels: {cell: rising, severity: warning}
            exp_annotations:
              action: The cell is over its capacity. Shed load, or use adaptive with mid-frame pilots.

  - name: a class with data and no service alerts, and an absent one does not
    interval: 15s
    input_series:
      - {series: 'dca_backlogged_user_channel_uses_total{mobility="high"}', values: 0+900x60}
      - {series: 'dca_scheduled_user_channel_uses_total{mobility="high"}', values: 0+0x60}
      - {series: 'dca_backlogged_user_channel_uses_total{mobility="medium"}', values: 0+0x60}
      - {series: 'dca_scheduled_user_channel_uses_total{mobility="medium"}', values: 0+0x60}
      - {series: 'dca_backlogged_user_channel_uses_total{mobility="normal"}', values: 0+900x60}
      - {series: 'dca_scheduled_user_channel_uses_total{mobility="normal"}', values: 0+450x60}
    alert_rule_test:
      - eval_time: 7m
        alertname: DcaUsersStarved
        exp_alerts:
          - exp_labels: {mobility: high, severity: warning}
            exp_annotations:
              action: These users have data and are hardly served. Set policy.delay_target.

  - name: a busy replica
    interval: 15s
    input_series:
      - {series: 'process_cpu_seconds_total{job="dca-scheduler",instance="a"}', values: 0+14x60}
      - {series: 'process_cpu_seconds_total{job="dca-scheduler",instance="b"}', values: 0+5x60}
      - {series: 'process_cpu_seconds_total{job="dca-scheduler",instance="c"}', values: 0+14x60}
      - {series: 'dca_cell_streams{job="dca-scheduler",instance="c"}', values: 3+0x60}
    alert_rule_test:
      - eval_time: 7m
        alertname: DcaReplicaSaturated
        exp_alerts:
          - exp_labels: {job: dca-scheduler, instance: a, severity: warning}
            exp_annotations:
              action: Frames, and each cell stream, have one core. Add replicas, or send frames in batches.

  - name: a replica down
    interval: 15s
    input_series:
      - {series: 'up{job="dca-scheduler",instance="a"}', values: 1+0x8 0+0x20}
      - {series: 'up{job="dca-scheduler",instance="b"}', values: 1+0x29}
    alert_rule_test:
      - {eval_time: 2m, alertname: DcaReplicaDown, exp_alerts: []}
      - eval_time: 4m
        alertname: DcaReplicaDown
        exp_alerts:
          - exp_labels: {job: dca-scheduler, instance: a, severity: critical}
            exp_annotations:
              action: Restart it and read its log. Its cells move to other replicas and lose nothing.

  - name: pilot overhead leaves idle policies out
    interval: 15s
    input_series:
      - {series: 'dca_pilot_channel_uses_total{policy="qqs"}', values: 0+15x60}
      - {series: 'dca_frame_channel_uses_total{policy="qqs"}', values: 0+60x60}
      - {series: 'dca_pilot_channel_uses_total{policy="gap"}', values: 0+0x60}
      - {series: 'dca_frame_channel_uses_total{policy="gap"}', values: 0+0x60}
    promql_expr_test:
      - expr: policy:dca_pilot_overhead:ratio1m
        eval_time: 5m
        exp_samples:
          - {labels: 'policy:dca_pilot_overhead:ratio1m{policy="qqs"}', value: 0.25}

  - name: a cell in trouble alerts, and one in order does not
    interval: 15s
    input_series:
      - {series: 'dca_grants_total{policy="sus",retransmission="true"}', values: 0+30x60}
      - {series: 'dca_grants_total{policy="sus",retransmission="false"}', values: 0+70x60}
      - {series: 'dca_grants_total{policy="pf",retransmission="true"}', values: 0+10x60}
      - {series: 'dca_grants_total{policy="pf",retransmission="false"}', values: 0+90x60}
      - {series: 'dca_channel_age_seconds_bucket{policy="sus",le="0.04"}', values: 0+10x60}
      - {series: 'dca_channel_age_seconds_bucket{policy="sus",le="0.08"}', values: 0+100x60}
      - {series: 'dca_channel_age_seconds_bucket{policy="sus",le="+Inf"}', values: 0+100x60}
      - {series: 'dca_channel_age_seconds_bucket{policy="pf",le="0.04"}', values: 0+90x60}
      - {series: 'dca_channel_age_seconds_bucket{policy="pf",le="+Inf"}', values: 0+100x60}
      - {series: 'dca_granted_prbs_total{policy="sus"}', values: 0+99x60}
      - {series: 'dca_offered_prbs_total{policy="sus"}', values: 0+100x60}
      - {series: 'dca_granted_prbs_total{policy="pf"}', values: 0+80x60}
      - {series: 'dca_offered_prbs_total{policy="pf"}', values: 0+100x60}
    alert_rule_test:
      - eval_time: 7m
        alertname: DcaTooManyRetransmissions
        exp_alerts:
          - exp_labels: {policy: sus, severity: warning}
            exp_annotations:
              action: Check the reported speeds, ages and SNRs, and for lost feedback. Or lower max_users.
      - eval_time: 7m
        alertname: DcaEstimatesStale
        exp_alerts:
          - exp_labels: {policy: sus, severity: warning}
            exp_annotations:
              action: Give the cells more SRS resources, and check that their estimates are recorded.
      - eval_time: 12m
        alertname: DcaCarrierFull
        exp_alerts:
          - exp_labels: {policy: sus, severity: warning}
            exp_annotations:
              action: New traffic has to wait. Add blocks or SRS resources, or move users to other cells.

  - name: a cell stream in trouble alerts, and one in order does not
    interval: 15s
    input_series:
      - {series: 'dca_initial_transmissions_total{policy="sus",result="ack"}', values: 0+90x60}
      - {series: 'dca_initial_transmissions_total{policy="sus",result="nack"}', values: 0+40x60}
      - {series: 'dca_grants_total{policy="sus",retransmission="false"}', values: 0+100x60}
      - {series: 'dca_abandoned_blocks_total{policy="sus"}', values: 0+30x60}
      - {series: 'dca_budgeted_blocks_total{policy="sus",result="met"}', values: 0+70x60}
      - {series: 'dca_budgeted_blocks_total{policy="sus",result="missed"}', values: 0+30x60}
      - {series: 'dca_delivered_bytes_total{policy="sus"}', values: 0+900x60}
      - {series: 'dca_unmet_guarantee_bytes_total{policy="sus"}', values: 0+30x60}
      - {series: 'dca_cell_starved_ues{cell="of-sus"}', values: 0+30x60}
      - {series: 'dca_initial_transmissions_total{policy="pf",result="ack"}', values: 0+90x60}
      - {series: 'dca_initial_transmissions_total{policy="pf",result="nack"}', values: 0+10x60}
      - {series: 'dca_grants_total{policy="pf",retransmission="false"}', values: 0+100x60}
      - {series: 'dca_abandoned_blocks_total{policy="pf"}', values: 0+0x60}
      - {series: 'dca_budgeted_blocks_total{policy="pf",result="met"}', values: 0+70x60}
      - {series: 'dca_budgeted_blocks_total{policy="pf",result="missed"}', values: 0+0x60}
      - {series: 'dca_delivered_bytes_total{policy="pf"}', values: 0+900x60}
      - {series: 'dca_unmet_guarantee_bytes_total{policy="pf"}', values: 0+0x60}
      - {series: 'dca_cell_starved_ues{cell="of-pf"}', values: 0+0x60}
      - {series: 'dca_decision_duration_seconds_bucket{policy="pf",le="0.001"}', values: 0+80x60}
      - {series: 'dca_decision_duration_seconds_bucket{policy="pf",le="0.0025"}', values: 0+100x60}
      - {series: 'dca_decision_duration_seconds_bucket{policy="pf",le="+Inf"}', values: 0+100x60}
      - {series: 'dca_backlogged_ue_slots_total{mobility="high"}', values: 0+900x60}
      - {series: 'dca_scheduled_ue_slots_total{mobility="high"}', values: 0+0x60}
    alert_rule_test:
      - {eval_time: 7m, alertname: DcaDecisionsSlow, exp_alerts: []}
      - eval_time: 7m
        alertname: DcaUsersStarved
        exp_alerts:
          - exp_labels: {mobility: high, severity: warning}
            exp_annotations:
              action: These users have data and are hardly served. Set policy.delay_target.
          - exp_labels: {cell: of-sus, severity: warning}
            exp_annotations:
              action: These users have data and are hardly served. Set policy.delay_target.
      - eval_time: 7m
        alertname: DcaBlerHigh
        exp_alerts:
          - exp_labels: {policy: sus, severity: warning}
            exp_annotations:
              action: OLLA cannot make up for the reports. Check the SNRs, and that the SRS is the downlink's.
      - eval_time: 7m
        alertname: DcaBlocksAbandoned
        exp_alerts:
          - exp_labels: {policy: sus, severity: warning}
            exp_annotations:
              action: Check for lost feedback, and for UEs that are out of reach.
      - eval_time: 7m
        alertname: DcaBudgetsMissed
        exp_alerts:
          - exp_labels: {policy: sus, severity: warning}
            exp_annotations:
              action: Admit fewer such flows, or allow more grants in a slot. Check the reported waits.
      - eval_time: 7m
        alertname: DcaGuaranteesUnmet
        exp_alerts:
          - exp_labels: {policy: sus, severity: warning}
            exp_annotations:
              action: The cells have promised more than they can carry. Admit fewer guaranteed flows.

  - name: under another job, scraped once a minute
    interval: 1m
    input_series:
      - {series: 'up{job="pods",instance="a"}', values: 1x200}
      - {series: 'dca_build_info{job="pods",instance="a"}', values: 1x200}
      - {series: 'process_cpu_seconds_total{job="pods",instance="a"}', values: 0+57x200}
      - {series: 'dca_decisions_total{job="pods",instance="a",policy="qqs"}', values: 0+600x200}
      - {series: 'up{job="pods",instance="b"}', values: 1x20 0x180}
      - {series: 'dca_build_info{job="pods",instance="b"}', values: 1x20 stale}
      - {series: 'up{job="pods",instance="another-program"}', values: 0x200}
      - {series: 'process_cpu_seconds_total{job="pods",instance="a-third"}', values: 0+57x200}
    alert_rule_test:
      - {eval_time: 15m, alertname: DcaReplicaDown, exp_alerts: []}
      - eval_time: 15m
        alertname: DcaReplicaSaturated
        exp_alerts:
          - exp_labels: {job: pods, instance: a, severity: warning}
            exp_annotations:
              action: Frames, and each cell stream, have one core. Add replicas, or send frames in batches.
      - eval_time: 150m
        alertname: DcaReplicaDown
        exp_alerts:
          - exp_labels: {job: pods, instance: b, severity: critical}
            exp_annotations:
              action: Restart it and read its log. Its cells move to other replicas and lose nothing.
    promql_expr_test:
      - expr: policy:dca_decisions:rate1m
        eval_time: 10m30s
        exp_samples:
          - {labels: 'policy:dca_decisions:rate1m{policy="qqs"}', value: 10}

  - name: no replica at all
    interval: 1m
    input_series:
      - {series: 'up{job="pods",instance="another-program"}', values: 1x9}
    alert_rule_test:
      - eval_time: 5m
        alertname: DcaReplicaDown
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              action: Restart it and read its log. Its cells move to other replicas and lose nothing.

  - name: a replica that has gone counts no more
    interval: 5s
    input_series:
      - {series: 'dca_decisions_total{instance="a",policy="qqs"}', values: 0+500x60 stale}
    promql_expr_test:
      - {expr: 'policy:dca_decisions:rate1m', eval_time: 6m30s, exp_samples: []}
