{{- with .Values.networkPolicy }}
{{- if .enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
{{ include "lintel.metadata" (list $) }}
spec:
  podSelector:
    matchLabels:
      {{- include "lintel.selector" $ | nindent 6 }}
  policyTypes: [Ingress{{ if .egress }}, Egress{{ end }}]
  ingress:
    # Listeners and Gateways open ports while Lintel runs, so this is every port but that of the metrics.
    - ports:
        - {protocol: TCP, port: 1, endPort: 9089}
        - {protocol: TCP, port: 9091, endPort: 65535}
        - {protocol: UDP}
    # Replicas ask each other on this port what they serve.
    - ports:
        - {protocol: TCP, port: 9090}
      from:
        - podSelector:
            matchLabels:
              {{- include "lintel.selector" $ | nindent 14 }}
        {{- with .metricsFrom }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
  {{- include "lintel.fields" (list (pick . "egress") 2) }}
{{- end }}
{{- end }}
