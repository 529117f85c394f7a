{{/* What Tailscale adds to the pod, as YAML: volumes, Lintel's mounts, and containers. */}}
{{- define "lintel.tailscale" -}}
{{- $sidecar := .Values.tailscale.sidecar }}
{{- if and .Values.tailscale.hostPath $sidecar.image }}
{{- fail "tailscale.hostPath and tailscale.sidecar.image are both set: keep one" }}
{{- else if .Values.tailscale.hostPath }}
volumes: [{name: tailscale, hostPath: {path: {{ .Values.tailscale.hostPath | quote }}, type: Directory}}]
mounts: [{name: tailscale, mountPath: /var/run/tailscale, readOnly: true}]
containers: []
{{- else if $sidecar.image }}
{{- if or (ne .Values.kind "Deployment") .Values.autoscaling.enabled (gt (int .Values.replicas) 1) }}
{{- fail "tailscale.sidecar needs a Deployment with replicas=1 and no autoscaling, since a Tailscale name is one machine's" }}
{{- end }}
volumes:
  - {name: tailscale, emptyDir: {}}
  - {name: tailscale-tmp, emptyDir: {}}
  - {name: tailscale-serve, configMap: {name: {{ include "lintel.name" . }}-tailscale}}
mounts: [{name: tailscale, mountPath: /var/run/tailscale, readOnly: true}]
containers:
  - name: tailscale
    image: {{ $sidecar.image | quote }}
    env:
      - {name: TS_AUTHKEY, valueFrom: {secretKeyRef: {name: {{ $sidecar.authSecret | quote }}, key: TS_AUTHKEY}}}
      - {name: TS_AUTH_ONCE, value: "true"}
      - {name: TS_HOSTNAME, value: {{ $sidecar.hostname | quote }}}
      - {name: TS_KUBE_SECRET, value: {{ include "lintel.name" . }}-tailscale}
      - {name: TS_SERVE_CONFIG, value: /etc/tailscale/serve.json}
      - {name: TS_SOCKET, value: /var/run/tailscale/tailscaled.sock}
      - {name: TS_USERSPACE, value: "true"}
      {{- with .Values.podSecurityContext.runAsUser }}
      - {name: TS_PERMIT_CERT_UID, value: {{ int64 . | quote }}}
      {{- end }}
    securityContext: {{ toJson .Values.securityContext }}
    volumeMounts:
      - {name: tailscale, mountPath: /var/run/tailscale}
      - {name: tailscale-tmp, mountPath: /tmp}
      - {name: tailscale-serve, mountPath: /etc/tailscale, readOnly: true}
{{- else }}
{volumes: [], mounts: [], containers: []}
{{- end }}
{{- end }}
