# Lintel itself answers SSH on the HTTPS port, and forwards to the Service `db` and nothing else:
#
#   kubectl create secret generic tunnel-keys --from-file authorized_keys=$HOME/.ssh/id_ed25519.pub
#   kubectl apply -f examples/ssh-tunnel.yaml
#   ssh -N -p 443 -L 5432:db:5432 tunnel@ADDRESS
apiVersion: lintel.dev/v1
kind: LintelConfig
metadata: {name: lintel}
spec:
  listeners:
    - name: https
      layer4:
        - match: {protocol: ssh}
          sshTunnel:
            namespace: default
            authorizedKeysSecret: tunnel-keys
            targets:
              - {service: db, port: 5432}
