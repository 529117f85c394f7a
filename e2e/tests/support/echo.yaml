apiVersion: apps/v1
kind: Deployment
metadata: {name: $NAME}
spec:
  replicas: $REPLICAS
  selector:
    matchLabels: {echo: $NAME}
  template:
    metadata:
      labels: {echo: $NAME}
    spec:
      enableServiceLinks: false
      containers:
        - name: echo
          image: $IMAGE
          env:
            - {name: SERVICE_NAME, value: $NAME}
            - {name: POD_NAME, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
          startupProbe: {httpGet: {path: /health, port: 3000}, periodSeconds: 1, failureThreshold: 60}
---
apiVersion: v1
kind: Service
metadata: {name: $NAME}
spec:
  selector: {echo: $NAME}
  ports:
    - {name: http, port: 80, targetPort: 3000}
    - {name: h2c, port: 81, targetPort: 3001, appProtocol: kubernetes.io/h2c}
