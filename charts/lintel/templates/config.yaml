{{- $spec := deepCopy .Values.config }}
{{- with .Values.acme }}
{{- if .email }}
{{- if $spec.issuers }}
{{- fail "acme.email and config.issuers are both set: keep one, since acme is short for a list of one issuer" }}
{{- end }}
{{- $acme := .caBundle | empty | ternary (omit . "caBundle") . }}
{{- $_ := set $spec "issuers" (list (dict "name" "acme" "acme" $acme)) }}
{{- else if or .caBundle (ne .directory "letsencrypt") }}
{{- fail "acme.directory and acme.caBundle have no effect without acme.email: set it too, or use config.issuers" }}
{{- end }}
{{- end }}
{{- if or .Values.tailscale.hostPath .Values.tailscale.sidecar.image }}
{{- $_ := set $spec "certificateManagers" (prepend ($spec.certificateManagers | default list) (dict "tailscale" dict)) }}
{{- end }}
{{- if $spec }}
{{- if not .Values.rbac.clusterRole }}
{{- fail "acme and config need rbac.clusterRole, since Lintel could not read its LintelConfig without it" }}
{{- end -}}
apiVersion: lintel.dev/v1
kind: LintelConfig
metadata:
  name: {{ .Values.class | quote }}
  labels:
    {{- include "lintel.labels" . | nindent 4 }}
spec:
  {{- toYaml $spec | nindent 2 }}
{{- end }}
