# List this under rule_files. "Alerts" in docs/operating.md says what to do about each.
groups:
  - name: tempobill
    rules:
      - alert: TempobillDatabaseDown
        expr: tempobill_database_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: PostgreSQL is away or read-only, so usage gets 503.

      - alert: TempobillServerErrors
        expr: sum(rate(tempobill_request_seconds_count{status=~"5.."}[5m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Requests keep getting 5xx answers.

      - alert: TempobillInboxStuck
        expr: max(tempobill_inbox_age_seconds) > 300
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Payments are not reaching plans.

      - alert: TempobillClosesOverdue
        expr: max(tempobill_overdue_closes) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Overage is not being billed.

      - alert: TempobillAccountsParked
        expr: max(tempobill_parked_accounts) > 0
        labels: {severity: warning}
        annotations:
          summary: An account is waiting for an operator.

      - alert: TempobillOutboxStuck
        expr: max(tempobill_outbox_age_seconds) > 900
        labels: {severity: warning}
        annotations:
          summary: The product's webhook endpoint is not taking events.

      - alert: TempobillStripeErrors
        expr: sum by (status) (rate(tempobill_stripe_errors_total{status=~"401|403|429|5..|none"}[10m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Calls to Stripe keep failing with status {{ $labels.status }}.

      - alert: TempobillStepFailing
        expr: sum by (step) (rate(tempobill_step_failures_total[15m])) > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: The step {{ $labels.step }} keeps failing.

      - alert: TempobillWorkflowTaskFailing
        expr: sum(rate(temporal_workflow_task_execution_failed[10m])) > 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: A workflow cannot run or replay on this release.
