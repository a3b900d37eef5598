apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: secrets-proxy
spec:
  groups:
    - name: secrets-proxy
      rules:
        # It starts when no request has been served for 10 minutes, and some failed at both ends of that time.
        # So one failed fetch pages nobody, however many requests shared it. It holds until a request is served.
        - alert: SecretsProxyRequestsFailing
          expr: |
            secrets_proxy_requests_failed_in_a_row > 0
            and changes(secrets_proxy_requests_served_total[10m]) == 0
            and ignoring (alertname, alertstate, severity) (
              (
                secrets_proxy_requests_failed_in_a_row offset 10m > 0
                and secrets_proxy_requests_failed_in_a_row > secrets_proxy_requests_failed_in_a_row offset 5m
              )
              or ALERTS{alertname="SecretsProxyRequestsFailing"}
            )
          labels:
            severity: critical
          annotations:
            summary: "Every request of {{ $labels.provider }} in {{ $labels.pod }} fails"
            description: The log has the cause, unless it is the backend's own answer; see secrets_proxy_requests_total.

        # By the average, so that a crash loop counts.
        - alert: SecretsProxyDown
          expr: avg_over_time(up{job=~"(.*/)?secrets-proxy"}[5m]) < 0.5
          for: 6m
          labels:
            severity: critical
          annotations:
            summary: "secrets-proxy in {{ $labels.pod }} does not answer"
            description: Look at the container's last state and its log.

        - alert: SecretsProxyFileStale
          expr: |
            time() - secrets_proxy_file_last_success_timestamp_seconds
              > 3 * secrets_proxy_file_refresh_interval_seconds
          for: 5m
          labels:
            severity: warning
          annotations:
            summary: "{{ $labels.provider }} in {{ $labels.pod }} has missed three refreshes of its file"
            description: The file keeps its last value, which the next rotation will void. The log has the cause.

        # The range is longer than the longest pause between tries.
        - alert: SecretsProxyFetchesFailing
          expr: increase(secrets_proxy_fetches_total{result="failure"}[7m]) > 0
          for: 10m
          labels:
            severity: warning
          annotations:
            summary: "{{ $labels.provider }} in {{ $labels.pod }} keeps failing to fetch"
            description: An old value may still be serving. The log has the cause.

        - alert: SecretsProxyCertificateExpiring
          expr: min by (namespace, provider, fingerprint) (secrets_proxy_certificate_expiry_timestamp_seconds) - time() < 14 * 86400
          for: 10m
          labels:
            severity: warning
          annotations:
            summary: "The certificate {{ $labels.fingerprint }} of {{ $labels.provider }} expires within 14 days"
            description: Register a new certificate with the OAuth server, then store it and its key.
