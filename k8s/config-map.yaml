apiVersion: v1
kind: ConfigMap
metadata:
  name: secrets-proxy
data:
  config.yaml: |
    # The engine calls this when a login fails, so that a rotation fails none.
    refresh_config:
      endpoint: /refresh

    server_config:
      allowed_clients: [127.0.0.1, "::1"]

    orders_api:
      type: proxy_oauth
      backend: https://orders.example.com
      oauth_url: https://login.example.com/oauth2/token
      client_id: hasura
      scope: orders.read
      client_secret:
        source: aws_secrets_manager
        secret_id: hasura/oauth-secret
      # The engine introspects remote schemas at start, so it waits for the token too.
      prefetch: true

    orders_db: &database
      type: file_aws_secrets_manager
      secret_id: hasura/orders-db
      path: /secrets/orders-db
      refresh: 60
      template: "postgres://##secret.username##:##secret.password##@##secret.host##:##secret.port##/##secret.dbname##"

    metadata_db:
      <<: *database
      secret_id: hasura/metadata-db
      path: /secrets/metadata-db
