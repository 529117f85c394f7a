{{- if .Values.tailscale.sidecar.image -}}
apiVersion: v1
kind: ConfigMap
{{ include "lintel.metadata" (list . "-tailscale") }}
data:
  serve.json: '{"TCP": {"80": {"TCPForward": "127.0.0.1:8080"}, "443": {"TCPForward": "127.0.0.1:8443"}}}'
{{- end }}
