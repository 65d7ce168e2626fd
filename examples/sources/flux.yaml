# Types are flux.<Kind>.<Reason>. Both sides read one Secret:
#   kubectl -n flux-system create secret generic hookferry --from-literal token="$(openssl rand -hex 32)"
#   kubectl -n flux-system label secret hookferry hookferry.dev/usable=true
apiVersion: hookferry.dev/v1
kind: WebhookSource
metadata: { name: flux, namespace: flux-system }
spec:
  preset: flux
  verify: { secretRef: { name: hookferry, key: token } }
---
apiVersion: notification.toolkit.fluxcd.io/v1beta3
kind: Provider
metadata: { name: hookferry, namespace: flux-system }
spec:
  type: generic-hmac
  address: http://hookferry.hookferry:8082/v1/sources/flux-system/flux
  secretRef: { name: hookferry }
---
apiVersion: notification.toolkit.fluxcd.io/v1beta3
kind: Alert
metadata: { name: hookferry, namespace: flux-system }
spec:
  providerRef: { name: hookferry }
  eventSources:
    - { kind: Kustomization, name: "*" }
    - { kind: HelmRelease, name: "*" }
