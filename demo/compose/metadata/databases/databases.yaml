- name: orders
  kind: postgres
  configuration:
    connection_info:
      database_url:
        dynamic_from_file: /secrets/orders-db
  tables:
    - table:
        schema: public
        name: orders
