groups:
  - name: lintel
    rules:
      - alert: LintelDown
        expr: absent(lintel_ready{job="lintel-metrics"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No replica of Lintel is ready, or none is being scraped.
      - alert: LintelNoLeader
        expr: max by (namespace, job) (lintel_leader{job="lintel-metrics"}) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: No replica holds the Lease, so status and Events are not written.
      - alert: LintelWatchDown
        expr: lintel_watch_up{job="lintel-metrics"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pod }} cannot watch {{ $labels.kind }} objects, and serves what it last saw."
      - alert: LintelConfigErrors
        expr: max by (namespace, job) (lintel_problems{job="lintel-metrics", severity="error"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Objects have {{ $value }} errors. `lintel check` lists them."
      - alert: LintelRouteFailing
        expr: |
          sum by (namespace, job, kind, route_namespace, route) (rate(lintel_http_requests_total{job="lintel-metrics", code=~"5.."}[5m]))
            / (sum by (namespace, job, kind, route_namespace, route) (rate(lintel_http_requests_total{job="lintel-metrics"}[5m])) > 0.1)
            > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.kind }} {{ $labels.route_namespace }}/{{ $labels.route }} answers {{ $value | humanizePercentage }} of requests with 5xx."
      - alert: LintelBackendUnhealthy
        expr: max by (namespace, job, backend) (lintel_upstream_endpoints{job="lintel-metrics", state="unhealthy"}) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Lintel avoids {{ $value }} of the endpoints of {{ $labels.backend }}, because they fail."
      - alert: LintelCertificateMissing
        expr: max by (namespace, job) (lintel_certificates{job="lintel-metrics", state="failed"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} names have no valid certificate. `lintel certs` says why."
      # By the renewal time and not by days left, so that it suits certificates of any lifetime.
      - alert: LintelRenewalOverdue
        expr: time() - min by (namespace, job, subject) (lintel_certificate_renewal_timestamp_seconds{job="lintel-metrics"}) > 3600
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The certificate of {{ $labels.subject }} was due for renewal {{ $value | humanizeDuration }} ago. `lintel certs` says why."
      - alert: LintelFileDescriptors
        expr: process_open_fds{job="lintel-metrics"} / process_max_fds{job="lintel-metrics"} > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pod }} uses {{ $value | humanizePercentage }} of its file descriptors, and will refuse connections."
