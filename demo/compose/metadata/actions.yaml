actions:
  - name: greet
    definition:
      kind: ""
      handler: http://127.0.0.1:5353/greet
      headers:
        - name: X-Hasura-Secret-Provider
          value: actions
        - name: X-Hasura-Forward-To
          value: http://127.0.0.1:4000
        - name: X-Hasura-Secret-Header
          value: "Authorization: Bearer ##secret##"
        - name: X-Hasura-Certificate-Id
          value: hasura/oauth-certificate
        - name: X-Hasura-Private-Key-Id
          value: hasura/oauth-private-key
        - name: X-Hasura-Oauth-Client-Id
          value: hasura
        - name: X-Hasura-Backend-Id
          value: https://orders.example.com
custom_types:
  enums: []
  input_objects: []
  objects:
    - name: Greeting
  scalars: []
