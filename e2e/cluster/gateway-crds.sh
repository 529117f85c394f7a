#!/usr/bin/env bash
# Fetches the CRDs of the Gateway API releases that the tests install, unless they are there, and prints their folder.
set -euo pipefail

folder=${XDG_CACHE_HOME:-$HOME/.cache}/lintel/gateway-api
# The third is the release of the conformance suite in tools/go.mod.
for release in v1.0.0 v1.2.1 v1.6.3 v1.7.0; do
  [[ -d $folder/$release ]] && continue
  # Go refuses to download a module that needs a later Go.
  [[ $release != v1.7.0 ]] || export GOTOOLCHAIN=go1.27.3
  module=$(go -C / mod download -json "sigs.k8s.io/gateway-api@$release" | jq -er .Dir)
  for channel in standard experimental; do
    # Without the admission policy beside them, which would forbid the next test's release.
    install -D -m 644 -t "$folder/$release.part/$channel" "$module/config/crd/$channel"/gateway.networking.k8s.io_[!v]*.yaml
  done
  mv "$folder/$release.part" "$folder/$release"
done
echo "$folder"
