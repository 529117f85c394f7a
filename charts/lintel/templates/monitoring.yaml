{{- with .Values.monitoring }}
{{- if .serviceMonitor.enabled }}
# Apart from the main Service, so that no load balancer exposes the metrics.
apiVersion: v1
kind: Service
{{ include "lintel.metadata" (list $ "-metrics" (dict "app.kubernetes.io/component" "metrics")) }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    {{- include "lintel.selector" $ | nindent 4 }}
  ports:
    - {name: metrics, port: 9090, targetPort: metrics}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
{{ include "lintel.metadata" (list $ "" .serviceMonitor.labels) }}
spec:
  selector:
    matchLabels:
      {{- include "lintel.selector" $ | nindent 6 }}
      app.kubernetes.io/component: metrics
  endpoints:
    - {port: metrics, interval: {{ .serviceMonitor.interval }}}
{{- end }}
{{- if .alerts.enabled }}
{{- $own := printf "namespace=%q, job=\"%s-metrics\"" $.Release.Namespace (include "lintel.name" $) }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
{{ include "lintel.metadata" (list $ "" .alerts.labels) }}
spec:
  {{- $.Files.Get "monitoring/alerts.yaml" | replace "job=\"lintel-metrics\"" $own | trim | nindent 2 }}
{{- end }}
{{- if .dashboard.enabled }}
---
apiVersion: v1
kind: ConfigMap
{{ include "lintel.metadata" (list $ "-dashboard" .dashboard.labels) }}
data:
  lintel.json: |
    {{- $.Files.Get "monitoring/dashboard.json" | trim | nindent 4 }}
{{- end }}
{{- end }}
