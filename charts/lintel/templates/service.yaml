{{- $service := .Values.service }}
{{- $ports := include "lintel.ports" . | fromYamlArray }}
{{- $names := list }}
{{- range $ports }}{{ $names = append $names .name }}{{ end }}
{{- range keys $service.nodePorts }}
{{- if not (has . $names) }}
{{- fail (printf "service.nodePorts.%s: the Service has no such port (it has: %s)" . (join ", " $names)) }}
{{- end }}
{{- end }}
{{- $own := include "lintel.servicePorts" . | fromYamlArray }}
{{- /* For Lintel, which adds the other ports. */}}
{{- $extra := list }}
{{- range $own }}{{ if hasPrefix "listener-" .name }}{{ $extra = append $extra .name }}{{ end }}{{ end }}
{{- $pinned := list }}
{{- range $name, $number := $service.nodePorts }}{{ $pinned = append $pinned (printf "%s=%d" $name (int $number)) }}{{ end }}
{{- $annotations := deepCopy ($service.annotations | default dict) }}
{{- with $extra }}{{ $_ := set $annotations "lintel.dev/chart-ports" (join "," .) }}{{ end }}
{{- with $pinned }}{{ $_ := set $annotations "lintel.dev/node-ports" (join "," .) }}{{ end -}}
apiVersion: v1
kind: Service
{{ include "lintel.metadata" (list . "" (merge (dict) ($service.labels | default dict) (dict "lintel.dev/restore-https" "true"))) }}
  {{- include "lintel.fields" (list (dict "annotations" $annotations) 2) }}
spec:
  {{- include "lintel.fields" (list (omit $service "annotations" "labels" "ports" "nodePorts") 2) }}
  selector:
    {{- include "lintel.selector" . | nindent 4 }}
  ports:
    {{- range $own }}
    - name: {{ .name }}
      protocol: {{ .protocol }}
      port: {{ .public }}
      targetPort: {{ .pod }}
      {{- with get $service.nodePorts .name }}
      nodePort: {{ . }}
      {{- end }}
    {{- end }}
