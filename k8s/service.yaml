# For the engine only. The proxy has no Service: nothing outside the pod should call it.
apiVersion: v1
kind: Service
metadata:
  name: hasura
spec:
  selector:
    app.kubernetes.io/name: hasura
  ports:
    - name: http
      port: 8080
      targetPort: http
