apiVersion: v2
name: lintel
description: A Kubernetes ingress controller with automatic HTTPS
type: application
version: 0.1.0
appVersion: 0.1.0
keywords: [ingress, gateway-api, acme, https]
