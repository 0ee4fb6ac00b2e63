# These hold under any job name, and for scrapes from 5 to 60 s apart. A rate is over one minute,
# or over three where one minute has too few samples and the series is still there.
groups:
  - name: dca-recording
    rules:
      - record: policy:dca_decisions:rate1m
        expr: >
          sum by (policy) (rate(dca_decisions_total[1m])
            or rate(dca_decisions_total[3m]) and dca_decisions_total)
      - record: policy:dca_decision_duration_seconds:p99_1m
        expr: >
          histogram_quantile(0.99,
            sum by (policy, le) (rate(dca_decision_duration_seconds_bucket[1m])
            or rate(dca_decision_duration_seconds_bucket[3m]) and dca_decision_duration_seconds_bucket)) > 0
      - record: policy:dca_pilot_overhead:ratio1m
        expr: >
          sum by (policy) (rate(dca_pilot_channel_uses_total[1m])
            or rate(dca_pilot_channel_uses_total[3m]) and dca_pilot_channel_uses_total)
          / (sum by (policy) (rate(dca_frame_channel_uses_total[1m])
            or rate(dca_frame_channel_uses_total[3m]) and dca_frame_channel_uses_total) > 0)
      - record: policy:dca_search_budget_exhausted:ratio1m
        expr: >
          sum by (policy) (rate(dca_search_budget_exhausted_total[1m])
            or rate(dca_search_budget_exhausted_total[3m]) and dca_search_budget_exhausted_total)
          / (policy:dca_decisions:rate1m > 0)
      - record: mobility:dca_scheduled_share:ratio1m
        expr: >
          sum by (mobility) (rate(dca_scheduled_user_channel_uses_total[1m])
            or rate(dca_scheduled_user_channel_uses_total[3m]) and dca_scheduled_user_channel_uses_total)
          / (sum by (mobility) (rate(dca_backlogged_user_channel_uses_total[1m])
            or rate(dca_backlogged_user_channel_uses_total[3m]) and dca_backlogged_user_channel_uses_total) > 0)
      - record: policy:dca_slots:rate1m
        expr: sum by (policy) (rate(dca_slots_total[1m]) or rate(dca_slots_total[3m]) and dca_slots_total)
      - record: policy:dca_retransmissions:ratio1m
        expr: >
          sum by (policy) (rate(dca_grants_total{retransmission="true"}[1m])
            or rate(dca_grants_total{retransmission="true"}[3m]) and dca_grants_total{retransmission="true"})
          / (sum by (policy) (rate(dca_grants_total[1m])
            or rate(dca_grants_total[3m]) and dca_grants_total) > 0)
      - record: policy:dca_channel_age_seconds:p50_1m
        expr: >
          histogram_quantile(0.5,
            sum by (policy, le) (rate(dca_channel_age_seconds_bucket[1m])
            or rate(dca_channel_age_seconds_bucket[3m]) and dca_channel_age_seconds_bucket)) > 0
      - record: policy:dca_granted_prbs:ratio1m
        expr: >
          sum by (policy) (rate(dca_granted_prbs_total[1m])
            or rate(dca_granted_prbs_total[3m]) and dca_granted_prbs_total)
          / (sum by (policy) (rate(dca_offered_prbs_total[1m])
            or rate(dca_offered_prbs_total[3m]) and dca_offered_prbs_total) > 0)
      - record: mobility:dca_scheduled_slots:ratio1m
        expr: >
          sum by (mobility) (rate(dca_scheduled_ue_slots_total[1m])
            or rate(dca_scheduled_ue_slots_total[3m]) and dca_scheduled_ue_slots_total)
          / (sum by (mobility) (rate(dca_backlogged_ue_slots_total[1m])
            or rate(dca_backlogged_ue_slots_total[3m]) and dca_backlogged_ue_slots_total) > 0)
      - record: policy:dca_initial_bler:ratio1m
        expr: >
          sum by (policy) (rate(dca_initial_transmissions_total{result="nack"}[1m])
            or rate(dca_initial_transmissions_total{result="nack"}[3m]) and dca_initial_transmissions_total{result="nack"})
          / (sum by (policy) (rate(dca_initial_transmissions_total[1m])
            or rate(dca_initial_transmissions_total[3m]) and dca_initial_transmissions_total) > 0)
      - record: policy:dca_missed_budgets:ratio1m
        expr: >
          sum by (policy) (rate(dca_budgeted_blocks_total{result="missed"}[1m])
            or rate(dca_budgeted_blocks_total{result="missed"}[3m]) and dca_budgeted_blocks_total{result="missed"})
          / (sum by (policy) (rate(dca_budgeted_blocks_total[1m])
            or rate(dca_budgeted_blocks_total[3m]) and dca_budgeted_blocks_total) > 0)
      - record: instance:dca_cpu:rate1m
        expr: >
          (rate(process_cpu_seconds_total[1m])
            or rate(process_cpu_seconds_total[3m]) and process_cpu_seconds_total)
          and on (job, instance) (dca_build_info or process_cpu_seconds_total{job="dca-scheduler"})
      - record: cell:dca_backlog_bits:max
        expr: max by (cell) (dca_cell_backlog_bits)

  - name: dca-alerts
    rules:
      - alert: DcaDecisionsSlow
        # The budget is a millisecond, or on cell streams a lead of five slots. Set them to yours.
        expr: >
          (policy:dca_decision_duration_seconds:p99_1m > 0.001 unless policy:dca_initial_bler:ratio1m)
          or policy:dca_decision_duration_seconds:p99_1m > 0.0025
        for: 5m
        labels: {severity: warning}
        annotations:
          action: Lower policy.budget_us, use a policy that needs no channel, or add replicas.
      - alert: DcaRequestsFailing
        expr: >
          sum by (code) (rate(dca_request_errors_total[1m])
            or rate(dca_request_errors_total[3m]) and dca_request_errors_total) > on () group_left ()
          0.01 * sum(rate(dca_decision_duration_seconds_count[1m])
            or rate(dca_decision_duration_seconds_count[3m]) and dca_decision_duration_seconds_count)
        for: 2m
        labels: {severity: critical}
        annotations:
          action: Read the refusals in the log. For RESOURCE_EXHAUSTED, add replicas.
      - alert: DcaSearchesOutOfTime
        expr: policy:dca_search_budget_exhausted:ratio1m > 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          action: The sets are valid but unproven. Raise policy.budget_us, or report fewer users.
      - alert: DcaBacklogGrowing
        # Even the lowest recent backlog is above the highest of a while ago, which no burst does.
        expr: >
          min_over_time(cell:dca_backlog_bits:max[2m])
          > max_over_time(cell:dca_backlog_bits:max[2m] offset 3m)
        for: 10m
        labels: {severity: warning}
        annotations:
          action: The cell is over its capacity. Shed load, or use adaptive with mid-frame pilots.
      - alert: DcaUsersStarved
        # In frames, in slots of either kind, and for single UEs on a cell stream.
        expr: >
          mobility:dca_scheduled_share:ratio1m < 0.001
          or mobility:dca_scheduled_slots:ratio1m < 0.001
          or max by (cell) (dca_cell_starved_ues) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          action: These users have data and are hardly served. Set policy.delay_target.
      - alert: DcaTooManyRetransmissions
        # The outer loop aims at one in ten.
        expr: policy:dca_retransmissions:ratio1m > 0.2
        for: 5m
        labels: {severity: warning}
        annotations:
          action: Check the reported speeds, ages and SNRs, and for lost feedback. Or lower max_users.
      - alert: DcaEstimatesStale
        # By 40 ms even a walking user's estimate has lost its beam, at 3.5 GHz.
        expr: policy:dca_channel_age_seconds:p50_1m > 0.04
        for: 5m
        labels: {severity: warning}
        annotations:
          action: Give the cells more SRS resources, and check that their estimates are recorded.
      - alert: DcaCarrierFull
        expr: policy:dca_granted_prbs:ratio1m > 0.95
        for: 10m
        labels: {severity: warning}
        annotations:
          action: New traffic has to wait. Add blocks or SRS resources, or move users to other cells.
      - alert: DcaBlerHigh
        # OLLA aims at target_bler, which is usually 0.1.
        expr: policy:dca_initial_bler:ratio1m > 0.2
        for: 5m
        labels: {severity: warning}
        annotations:
          action: OLLA cannot make up for the reports. Check the SNRs, and that the SRS is the downlink's.
      - alert: DcaBlocksAbandoned
        expr: >
          sum by (policy) (rate(dca_abandoned_blocks_total[1m])
            or rate(dca_abandoned_blocks_total[3m]) and dca_abandoned_blocks_total)
          > 0.01 * sum by (policy) (rate(dca_grants_total{retransmission="false"}[1m])
            or rate(dca_grants_total{retransmission="false"}[3m]) and dca_grants_total{retransmission="false"})
        for: 5m
        labels: {severity: warning}
        annotations:
          action: Check for lost feedback, and for UEs that are out of reach.
      - alert: DcaBudgetsMissed
        expr: policy:dca_missed_budgets:ratio1m > 0.01
        for: 5m
        labels: {severity: warning}
        annotations:
          action: Admit fewer such flows, or allow more grants in a slot. Check the reported waits.
      - alert: DcaGuaranteesUnmet
        expr: >
          sum by (policy) (rate(dca_unmet_guarantee_bytes_total[1m])
            or rate(dca_unmet_guarantee_bytes_total[3m]) and dca_unmet_guarantee_bytes_total)
          > 0.01 * sum by (policy) (rate(dca_delivered_bytes_total[1m])
            or rate(dca_delivered_bytes_total[3m]) and dca_delivered_bytes_total)
        for: 5m
        labels: {severity: warning}
        annotations:
          action: The cells have promised more than they can carry. Admit fewer guaranteed flows.
      - alert: DcaReplicaSaturated
        # Several cell streams may take a core each.
        expr: >
          instance:dca_cpu:rate1m > 0.8
          unless on (job, instance) instance:dca_cpu:rate1m < 0.8 * dca_cell_streams
        for: 5m
        labels: {severity: warning}
        annotations:
          action: Frames, and each cell stream, have one core. Add replicas, or send frames in batches.
      # A target is ours if it is named so, or has shown dca_build_info. It then stays ours.
      - record: instance:dca_up
        expr: >
          up{job="dca-scheduler"} or up{app="dca-scheduler"}
          or (up and on (job, instance) dca_build_info) or (up and instance:dca_up)
      - alert: DcaReplicaDown
        expr: instance:dca_up == 0 or absent(instance:dca_up)
        for: 90s
        labels: {severity: critical}
        annotations:
          action: Restart it and read its log. Its cells move to other replicas and lose nothing.
