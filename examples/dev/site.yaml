# Each folder under www/ is a site of static files and PHP, at https://FOLDER, with one wildcard certificate from the
# internal CA. From the top of the repository (Debian has the version in php-fpm's name, and root must give it -R):
#
#   php-fpm --prefix "$PWD" --fpm-config examples/dev/php-fpm.conf &
#   lintel run -f examples/dev/site.yaml &
#   curl --cacert ~/.local/state/lintel/ca.crt https://blog.dev.localhost:8443/
apiVersion: lintel.dev/v1
kind: LintelConfig
metadata: {name: lintel}
spec:
  fileRoots:
    - path: examples/dev/www
---
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: dev}
spec:
  hosts: ["*.dev.localhost"]
  tls: {issuer: internal}
  routes:
    - php:
        address: 127.0.0.1:9000
        root: examples/dev/www/{host}
        files:
          root: examples/dev/www/{host}
