apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: secrets-proxy
spec:
  groups:
    - name: secrets-proxy
      rules:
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

        - alert: SecretsProxyFetchesFailing
          expr: increase(secrets_proxy_fetches_total{result="failure"}[5m]) > 0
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
