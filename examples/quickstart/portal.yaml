# Lets this namespace's customers manage their own endpoints. The chart needs portal.enabled: true.
# The API key for Svix's SDKs is generated:
#   kubectl get secret shop-portal -o jsonpath='{.data.token}' | base64 -d
apiVersion: hookferry.dev/v1
kind: WebhookPortal
metadata: { name: shop }
spec:
  branding: { name: Shop, color: "#0b5fff" }
  eventTypes: ["order.*"]
  template:
    timeout: 10s
    circuitBreaker: {}
---
# Customers usually come from the API. This one comes from Git.
apiVersion: hookferry.dev/v1
kind: WebhookCustomer
metadata: { name: acme }
spec: { id: acme, displayName: Acme }
