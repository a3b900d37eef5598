# A config of format version 2, with every type and key that it added. It must load in every later release.
log_config: { level: info, requests: true }
server_config: { backend_idle_timeout: 5, backend_connection_age: 2m }

role: &role
  role_arn: arn:aws:iam::111122223333:role/orders
  external_id: ours
proxy: &proxy
  allowed_destinations: [https://orders.example.com]
  renew_on: [401, 403]
  prefetch: true
client: &client
  oauth_url: https://login.example.com/token
  client_id: hasura
  scope: orders.read
  token_cache_ttl: 100
  oauth_params: { audience: orders }

by_secret:
  <<: [*proxy, *client]
  type: proxy_oauth
  client_auth: post
  client_secret:
    {
      <<: *role,
      source: aws_secrets_manager,
      region: us-east-1,
      secret_id: a,
      version_stage: AWSPENDING,
      field: secret,
      cache_ttl: 60,
    }
  listen: 5354
  fixed_headers: { X-Hasura-Forward-To: https://orders.example.com, X-Hasura-Secret-Header: "A: ##secret##" }
  backend_tls:
    ca_cert: /ca.pem
    certificate: { source: mounted_file, input_path: /mounted, field: tls.crt }
    private_key: { source: mounted_file, input_path: /mounted, field: tls.key }
by_key:
  <<: [*proxy, *client]
  type: proxy_oauth
  grant: jwt_bearer
  private_key:
    { source: azure_key_vault, vault_url: https://orders.vault.azure.net, secret_name: key, secret_version: "01" }
  certificate:
    {
      source: hashicorp_vault,
      vault_addr: https://vault.example.com,
      auth: { role: hasura },
      path: a,
      version: 2,
      field: crt,
    }
  jwt_claims_map: { sub: me }
  jwt_duration: 60
  jwt_algorithm: ES256
  jwt_key_id_from: jwk_thumbprint
  jwt_thumbprint: x5t#S256
go_oauth:
  <<: *role
  type: proxy_awssm_oauth
  oauth_url: https://login.example.com/token
  jwt_claims_map: { aud: a }
  jwt_key_id_from: none
  allowed_destinations: [https://orders.example.com]
signer: { <<: [*proxy, *role], type: proxy_aws_sigv4, service: lambda, region: us-east-1 }
entra: { <<: *proxy, type: proxy_azure_token, scope: api://orders/.default }
mounted: { <<: *proxy, type: proxy_mounted_file, input_path: /mounted/key, cache_ttl: 5 }

oauth_file:
  <<: *client
  type: file_oauth
  client_assertion: { source: mounted_file, input_path: /token }
  path: /secrets/oauth
entra_file: { type: file_azure_token, scope: api://orders, path: /secrets/entra }
aws_file:
  <<: *role
  type: file_aws_secrets_manager
  secret_id: db
  version_id: v1
  path: /secrets/aws
  file_mode: 416
  template: "##s.a|libpq## ##s.b|odbc## ##s.c|untrimmed|base64decode##"
