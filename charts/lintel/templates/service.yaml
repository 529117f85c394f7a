{{- $service := .Values.service }}
{{- $ports := include "lintel.ports" . | fromYamlArray }}
{{- $names := list }}
{{- range $ports }}{{ $names = append $names .name }}{{ end }}
{{- range keys $service.nodePorts }}
{{- if not (has . $names) }}
{{- fail (printf "service.nodePorts.%s: the Service has no such port (it has: %s)" . (join ", " $names)) }}
{{- end }}
{{- end -}}
apiVersion: v1
kind: Service
{{ include "lintel.metadata" (list . "" $service.labels) }}
  {{- include "lintel.fields" (list (pick $service "annotations") 2) }}
spec:
  {{- include "lintel.fields" (list (omit $service "annotations" "labels" "ports" "nodePorts") 2) }}
  selector:
    {{- include "lintel.selector" . | nindent 4 }}
  ports:
    {{- range $ports }}
    - name: {{ .name }}
      protocol: {{ .protocol }}
      port: {{ .public }}
      targetPort: {{ .pod }}
      {{- with get $service.nodePorts .name }}
      nodePort: {{ . }}
      {{- end }}
    {{- end }}
