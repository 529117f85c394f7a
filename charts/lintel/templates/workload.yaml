{{- $deployment := eq .Values.kind "Deployment" }}
{{- $name := include "lintel.container" . }}
{{- $tailscale := include "lintel.tailscale" . | fromYaml }}
{{- $surge := or .Values.hostPorts (not (empty $tailscale.containers)) | ternary 0 1 }}
{{- $rolling := dict "type" "RollingUpdate" "rollingUpdate" (dict "maxSurge" $surge "maxUnavailable" (sub 1 $surge)) -}}
apiVersion: apps/v1
kind: {{ .Values.kind }}
{{ include "lintel.metadata" (list .) }}
spec:
  {{- if and $deployment (not .Values.autoscaling.enabled) }}
  replicas: {{ .Values.replicas }}
  {{- end }}
  {{ $deployment | ternary "strategy" "updateStrategy" }}:
    {{- .Values.updateStrategy | default $rolling | toYaml | nindent 4 }}
  selector:
    matchLabels:
      {{- include "lintel.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (include "lintel.selector" . | fromYaml) .Values.podLabels | toYaml | nindent 8 }}
      annotations:
        {{- merge (dict) .Values.podAnnotations (dict "kubectl.kubernetes.io/default-container" $name) | toYaml | nindent 8 }}
    spec:
      serviceAccountName: {{ include "lintel.serviceAccount" . }}
      # A Service named lintel would otherwise set LINTEL_* variables.
      enableServiceLinks: false
      terminationGracePeriodSeconds: {{ add .Values.shutdown.delaySeconds .Values.shutdown.drainSeconds 5 }}
      {{- $pod := pick .Values "nodeSelector" "tolerations" "affinity" "priorityClassName" }}
      {{- $_ := set $pod "securityContext" .Values.podSecurityContext }}
      {{- $_ := set $pod "imagePullSecrets" .Values.image.pullSecrets }}
      {{- $_ := set $pod "volumes" (concat .Values.extraVolumes $tailscale.volumes) }}
      {{- include "lintel.fields" (list $pod 6) }}
      {{- if and $deployment .Values.topologySpreadConstraints }}
      topologySpreadConstraints:
        {{- $own := dict "matchLabels" (include "lintel.selector" . | fromYaml) }}
        {{- range .Values.topologySpreadConstraints }}
        {{- set (deepCopy .) "labelSelector" (.labelSelector | default $own) | list | toYaml | nindent 8 }}
        {{- end }}
      {{- end }}
      containers:
        - name: {{ $name }}
          image: {{ include "lintel.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - run
            - --class={{ .Values.class }}
            - --service={{ include "lintel.name" . }}
            - --public-http-port={{ .Values.service.ports.http }}
            - --public-https-port={{ .Values.service.ports.https }}
            - --shutdown-delay={{ .Values.shutdown.delaySeconds }}s
            - --drain-timeout={{ .Values.shutdown.drainSeconds }}s
            - --log-level={{ .Values.log.level }}
            - --log-format={{ .Values.log.format }}
            {{- /* YAML reads an unquoted off as false. */}}
            - --access-log={{ .Values.log.access | default "off" }}
            {{- with .Values.workers }}
            - --workers={{ . }}
            {{- end }}
            {{- with .Values.watchNamespaces }}
            - --watch-namespaces={{ join "," . }}
            {{- end }}
            {{- with .Values.publishAddresses }}
            - {{ join "," . | printf "--publish-address=%s" | quote }}
            {{- end }}
            {{- with .Values.nginx.class }}
            - --nginx-class={{ . }}
            {{- end }}
            {{- if .Values.nginx.status }}
            - --nginx-status
            {{- end }}
            {{- if not .Values.gateway.services }}
            - --gateway-services=false
            {{- end }}
            {{- with .Values.extraArgs }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          env:
            - {name: LINTEL_NAMESPACE, valueFrom: {fieldRef: {fieldPath: metadata.namespace}}}
            - {name: LINTEL_POD_NAME, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
            - {name: LINTEL_POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
            {{- with .Values.extraEnv }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          ports:
            {{- range include "lintel.ports" . | fromYamlArray }}
            {{- /* Extra ports are only listed when they must be, so that a new listener restarts no pod. */}}
            {{- $named := has .name (list "http" "https") }}
            {{- if or $named $.Values.hostPorts }}
            - containerPort: {{ .pod }}
              protocol: {{ .protocol }}
              {{- include "lintel.fields" (list (dict "name" (and $named .name) "hostPort" (and $.Values.hostPorts .public)) 14) }}
            {{- end }}
            {{- end }}
            - containerPort: 9090
              protocol: TCP
              name: metrics
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 2
            timeoutSeconds: 2
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          terminationMessagePolicy: FallbackToLogsOnError
          {{- $container := set (pick .Values "resources" "securityContext") "volumeMounts" (concat .Values.extraVolumeMounts $tailscale.mounts) }}
          {{- include "lintel.fields" (list $container 10) }}
        {{- with concat .Values.extraContainers $tailscale.containers }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
