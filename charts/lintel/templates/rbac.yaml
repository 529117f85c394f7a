{{- if .Values.serviceAccount.create }}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ include "lintel.serviceAccount" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "lintel.labels" . | nindent 4 }}
  {{- include "lintel.fields" (list (pick .Values.serviceAccount "annotations") 2) }}
{{- end }}

{{- if .Values.rbac.create }}
{{- include "lintel.grant" (dict "root" . "name" (include "lintel.name" .) "namespace" .Release.Namespace "rules" (include "lintel.rules.own" .)) }}

{{- /* Outside the release's namespace, only the class is sure to be this release's alone. */}}
{{- $name := printf "lintel:%s" .Values.class }}
{{- $watched := include "lintel.rules.watched" . }}
{{- $cluster := include "lintel.rules.cluster" . }}
{{- range .Values.watchNamespaces }}
{{- include "lintel.grant" (dict "root" $ "name" $name "namespace" . "rules" $watched) }}
{{- else }}
{{- if not .Values.rbac.clusterRole }}
{{- fail "rbac.clusterRole=false needs watchNamespaces: list the namespaces to serve" }}
{{- end }}
{{- $cluster = printf "%s\n%s" $cluster $watched }}
{{- end }}
{{- if .Values.rbac.clusterRole }}
{{- include "lintel.grant" (dict "root" . "name" $name "rules" $cluster) }}
{{- end }}
{{- end }}
