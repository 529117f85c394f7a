{{- if .Values.ingressClass.create }}
apiVersion: networking.k8s.io/v1
kind: IngressClass
metadata:
  name: {{ .Values.class | quote }}
  labels:
    {{- include "lintel.labels" . | nindent 4 }}
  {{- if .Values.ingressClass.default }}
  annotations:
    ingressclass.kubernetes.io/is-default-class: "true"
  {{- end }}
spec:
  controller: lintel.dev/controller
{{- end }}
{{- $create := toString .Values.gateway.createClass }}
{{- $installed := .Capabilities.APIVersions.Has "gateway.networking.k8s.io/v1/GatewayClass" }}
{{- if or (eq $create "true") (and (eq $create "auto") $installed) }}
---
apiVersion: gateway.networking.k8s.io/v1
kind: GatewayClass
metadata:
  name: {{ .Values.class | quote }}
  labels:
    {{- include "lintel.labels" . | nindent 4 }}
spec:
  {{- /* Route status is keyed by this name, so each release has its own. */}}
  controllerName: lintel.dev/controller{{ if ne .Values.class "lintel" }}/{{ .Values.class }}{{ end }}
{{- end }}
