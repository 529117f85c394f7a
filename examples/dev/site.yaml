# Each folder under www/ is a site of static files and PHP, at https://FOLDER, with one wildcard certificate from the
# internal CA. From the top of the repository:
#
#   php-fpm --prefix "$PWD" --fpm-config examples/dev/php-fpm.conf &
#   lintel run -f examples/dev/site.yaml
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
