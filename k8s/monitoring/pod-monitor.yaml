apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: secrets-proxy
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: hasura
  podMetricsEndpoints:
    - port: secrets-proxy
      path: /metrics
