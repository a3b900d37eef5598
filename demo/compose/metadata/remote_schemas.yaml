- name: orders_api
  definition:
    url: http://127.0.0.1:5353/graphql
    timeout_seconds: 60
    headers:
      - name: X-Hasura-Secret-Provider
        value: orders_api
