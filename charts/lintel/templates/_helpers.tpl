{{/* The name of namespaced objects. It leaves room for a suffix within a Service's 63 characters. */}}
{{- define "lintel.name" -}}
{{- contains "lintel" .Release.Name | ternary .Release.Name (printf "%s-lintel" .Release.Name) | trunc 55 | trimSuffix "-" -}}
{{- end }}

{{- define "lintel.selector" -}}
app.kubernetes.io/name: lintel
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "lintel.labels" -}}
{{ include "lintel.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end }}

{{/* The metadata of a namespaced object. Takes a list: the root, then optionally a name suffix and further labels. */}}
{{- define "lintel.metadata" -}}
{{- $root := first . -}}
metadata:
  name: {{ include "lintel.name" $root }}{{ rest . | first | default "" }}
  namespace: {{ $root.Release.Namespace | quote }}
  labels:
    {{- include "lintel.labels" $root | nindent 4 }}
    {{- with rest . | rest | first }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
{{- end }}

{{/* The fields of a dict that are not empty, each after a line break. Takes a list: the dict, then the indentation. */}}
{{- define "lintel.fields" -}}
{{- range $key, $value := first . }}
{{- if $value }}{{ dict $key $value | toYaml | nindent (last $) }}{{ end }}
{{- end }}
{{- end }}

{{- define "lintel.image" -}}
{{- with .Values.image }}
{{- if not (and .repository (or .tag .digest)) }}
{{- fail "set image.repository and image.tag: no Lintel image is published, so build and push one as docs/install.md says" }}
{{- end }}
{{- .repository }}{{ with .tag }}:{{ kindIs "string" . | ternary . (int64 .) }}{{ end }}{{ with .digest }}@{{ . }}{{ end }}
{{- end }}
{{- end }}

{{- define "lintel.serviceAccount" -}}
{{- .Values.serviceAccount.name | default (include "lintel.name" .) -}}
{{- end }}
