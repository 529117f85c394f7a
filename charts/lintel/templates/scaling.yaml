{{- $deployment := eq .Values.kind "Deployment" }}
{{- /* Draining a node leaves a DaemonSet's pods alone, so they need no budget. */}}
{{- if and $deployment .Values.podDisruptionBudget.enabled }}
apiVersion: policy/v1
kind: PodDisruptionBudget
{{ include "lintel.metadata" (list .) }}
spec:
  maxUnavailable: {{ .Values.podDisruptionBudget.maxUnavailable }}
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "lintel.selector" . | nindent 6 }}
{{- end }}
{{- with .Values.autoscaling }}
{{- if .enabled }}
{{- if not $deployment }}
{{- fail "autoscaling.enabled needs kind=Deployment: a DaemonSet has one pod on each node" }}
{{- end }}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
{{ include "lintel.metadata" (list $) }}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: {{ include "lintel.name" $ }}}
  {{- include "lintel.fields" (list (pick . "minReplicas" "maxReplicas" "metrics" "behavior") 2) }}
  {{- if not .metrics }}
  metrics:
    - type: Resource
      resource: {name: cpu, target: {type: Utilization, averageUtilization: {{ .targetCPUUtilization }}}}
  {{- end }}
{{- end }}
{{- end }}
