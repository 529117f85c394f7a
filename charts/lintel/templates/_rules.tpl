{{/* What Lintel may do outside any namespace. */}}
{{- define "lintel.rules.cluster" -}}
- {apiGroups: [""], resources: [namespaces], verbs: [list, watch]}
- {apiGroups: [networking.k8s.io], resources: [ingressclasses], verbs: [list, watch]}
- {apiGroups: [lintel.dev], resources: [lintelconfigs], verbs: [list, watch]}
- {apiGroups: [lintel.dev], resources: [lintelconfigs/status], verbs: [patch]}
- {apiGroups: [gateway.networking.k8s.io], resources: [gatewayclasses], verbs: [get, list, watch]}
- {apiGroups: [gateway.networking.k8s.io], resources: [gatewayclasses/status], verbs: [patch, update]}
{{- end }}

{{/* What it reads in its own namespace as well as in those that it watches. */}}
{{- define "lintel.rules.read" -}}
- {apiGroups: [""], resources: [services], verbs: [list, watch]}
- {apiGroups: [""], resources: [secrets, configmaps], verbs: [get, list, watch]}
- {apiGroups: [discovery.k8s.io], resources: [endpointslices], verbs: [list, watch]}
{{- end }}

{{/* What it may do in the namespaces that it watches. Gateway API's rights do not wait for its CRDs. */}}
{{- define "lintel.rules.watched" -}}
{{ include "lintel.rules.read" . }}
- {apiGroups: [events.k8s.io], resources: [events], verbs: [create]}
- {apiGroups: [networking.k8s.io], resources: [ingresses], verbs: [list, watch]}
- {apiGroups: [networking.k8s.io], resources: [ingresses/status], verbs: [patch]}
- {apiGroups: [lintel.dev], resources: [sites], verbs: [list, watch]}
- {apiGroups: [lintel.dev], resources: [sites/status], verbs: [patch]}
{{- $kinds := list "gateways" "listenersets" "httproutes" "grpcroutes" "tlsroutes" "tcproutes" "udproutes" "backendtlspolicies" }}
- apiGroups: [gateway.networking.k8s.io]
  resources: [{{ join ", " $kinds }}, referencegrants]
  verbs: [get, list, watch]
- apiGroups: [gateway.networking.k8s.io]
  resources:
    {{- range $kinds }}
    - {{ . }}/status
    {{- end }}
  verbs: [patch, update]
{{- if .Values.gateway.services }}
- {apiGroups: [""], resources: [services], verbs: [create, patch, delete]}
- {apiGroups: [discovery.k8s.io], resources: [endpointslices], verbs: [create, patch, delete]}
{{- end }}
{{- end }}

{{/* What it may do in its own namespace: keep certificates and claims, elect a leader, and add ports to its Service. */}}
{{- define "lintel.rules.own" -}}
{{ include "lintel.rules.read" . }}
- {apiGroups: [""], resources: [secrets], verbs: [create, update, delete]}
- {apiGroups: [""], resources: [configmaps], verbs: [create, patch]}
- {apiGroups: [""], resources: [configmaps], resourceNames: [{{ .Values.class }}-ca], verbs: [update]}
- {apiGroups: [""], resources: [services], resourceNames: [{{ include "lintel.name" . }}], verbs: [patch]}
- {apiGroups: [coordination.k8s.io], resources: [leases], verbs: [create]}
- {apiGroups: [coordination.k8s.io], resources: [leases], resourceNames: [lintel-{{ .Values.class }}], verbs: [get, update]}
{{- if .Values.tailscale.sidecar.image }}
- {apiGroups: [""], resources: [secrets], resourceNames: [{{ include "lintel.name" . }}-tailscale], verbs: [patch]}
{{- end }}
{{- end }}

{{/* A role and its binding. Takes a dict: root, name, rules, and a namespace unless it is a ClusterRole. */}}
{{- define "lintel.grant" -}}
{{- $kind := .namespace | empty | ternary "ClusterRole" "Role" }}
{{- range list "" "Binding" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}{{ . }}
metadata:
  name: {{ $.name }}
  {{- include "lintel.fields" (list (pick $ "namespace") 2) }}
  labels:
    {{- include "lintel.labels" $.root | nindent 4 }}
{{- if . }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: {{ $kind }}, name: {{ $.name | quote }}}
subjects:
  - {kind: ServiceAccount, name: {{ include "lintel.serviceAccount" $.root }}, namespace: {{ $.root.Release.Namespace | quote }}}
{{- else }}
rules:
  {{- $.rules | nindent 2 }}
{{- end }}
{{- end }}
{{- end }}
