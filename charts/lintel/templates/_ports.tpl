{{/*
Helm 3 and `kubectl apply` know a port in a list by its number alone. Where TCP and UDP share one, their patch for either
changes or removes the other. So no such pair may come into or leave a list that is patched.
*/}}

{{/* The traffic ports, as a YAML list. Extra ones are named as Lintel names those that it adds to the Service itself. */}}
{{- define "lintel.ports" -}}
{{- $public := .Values.service.ports }}
- {name: http, protocol: TCP, public: {{ int $public.http }}, pod: 8080}
- {name: https, protocol: TCP, public: {{ int $public.https }}, pod: 8443}
{{- range .Values.config.listeners }}
{{- $port := eq .name "https" | ternary $public.https (.publicPort | default .port) | int }}
{{- $pod := .port | default 8443 | int }}
{{- if and .port (ne (.protocol | default "") "udp") }}
- {name: listener-tcp-{{ $port }}, protocol: TCP, public: {{ $port }}, pod: {{ $pod }}}
{{- end }}
{{- if or .http3 (eq (.protocol | default "") "udp") }}
- {name: listener-udp-{{ $port }}, protocol: UDP, public: {{ $port }}, pod: {{ $pod }}}
{{- end }}
{{- end }}
{{- end }}

{{/* Those of them that the chart puts on the Service. Lintel adds the UDP port of each pair. */}}
{{- define "lintel.servicePorts" -}}
{{- $ports := include "lintel.ports" . | fromYamlArray }}
{{- $live := lookup "v1" "Service" .Release.Namespace (include "lintel.name" .) | default dict }}
{{- $livePorts := dig "spec" "ports" list $live }}
{{- $patched := dict }}
{{- range dig "metadata" "managedFields" list $live }}
{{- if and (eq .operation "Update") (not (hasPrefix "lintel-" .manager)) }}
{{- $patched = merge $patched (dig "fieldsV1" "f:spec" "f:ports" dict .) }}
{{- end }}
{{- end }}
{{- $tcp := list }}
{{- range $ports }}{{ if eq .protocol "TCP" }}{{ $tcp = append $tcp (int .public) }}{{ end }}{{ end }}
{{- $liveTCP := list }}
{{- range $livePorts }}{{ if eq .protocol "TCP" }}{{ $liveTCP = append $liveTCP (int .port) }}{{ end }}{{ end }}
{{- range $port := $ports }}
{{- if eq .protocol "TCP" }}
- {{ toJson . }}
{{- /* A pair that an earlier chart has put there with a client-side patch has to stay. */}}
{{- range $livePorts }}
{{- $key := printf `k:{"port":%d,"protocol":"UDP"}` (int .port) }}
{{- if and (eq .protocol "UDP") (eq (int .port) (int $port.public)) (has (int .port) $liveTCP) (hasKey $patched $key) }}
- {{ dict "name" .name "protocol" "UDP" "public" .port "pod" .targetPort | toJson }}
{{- end }}
{{- end }}
{{- else if not (has (int .public) (concat $tcp $liveTCP)) }}
- {{ toJson . }}
{{- end }}
{{- end }}
{{- end }}

{{/*
The name of Lintel's container. With host ports its list of ports cannot do without pairs, so the name then follows the
list: a container with another name is replaced whole, and not patched.
*/}}
{{- define "lintel.container" -}}
{{- $ports := .Values.hostPorts | ternary (include "lintel.ports" . | fromYamlArray) list }}
{{- $numbers := list }}
{{- range $ports }}{{ $numbers = append $numbers (int .pod) }}{{ end }}
{{- $liveNumbers := list }}
{{- $live := lookup "apps/v1" .Values.kind .Release.Namespace (include "lintel.name" .) | default dict }}
{{- range dig "spec" "template" "spec" "containers" list $live }}
{{- if eq .name "lintel" }}{{ range .ports }}{{ $liveNumbers = append $liveNumbers (int .containerPort) }}{{ end }}{{ end }}
{{- end }}
{{- if and (eq (len $numbers) (len (uniq $numbers))) (eq (len $liveNumbers) (len (uniq $liveNumbers))) }}
{{- "lintel" }}
{{- else }}
{{- toJson $ports | sha256sum | trunc 6 | printf "lintel-%s" }}
{{- end }}
{{- end }}
