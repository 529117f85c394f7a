apiVersion: v1
kind: Pod
metadata:
  name: pebble
  labels: {app: pebble}
spec:
  enableServiceLinks: false
  volumes:
    - {name: config, secret: {secretName: pebble}}
  containers:
    - name: pebble
      image: localhost/pebble:e2e
      args: [-config, /config/config.json, -dnsserver, "127.0.0.1:8053"]
      env:
        - {name: PEBBLE_VA_NOSLEEP, value: "1"}
        - {name: PEBBLE_AUTHZREUSE, value: "0"}
      volumeMounts:
        - {name: config, mountPath: /config}
    # Only DNS: the challenges are Lintel's to answer.
    - name: dns
      image: localhost/pebble-challtestsrv:e2e
      args: [-http01=, -https01=, -tlsalpn01=, -doh=, -defaultIPv6=]
---
apiVersion: v1
kind: Service
metadata: {name: pebble}
spec:
  type: LoadBalancer
  selector: {app: pebble}
  ports:
    - {name: acme, port: 14000}
    - {name: management, port: 15000}
    - {name: dns-management, port: 8055}
