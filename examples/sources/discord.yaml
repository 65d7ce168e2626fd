# Webhook events and interactions. The key is the application's public key.
#   kubectl create secret generic discord --from-literal secret=…
#   kubectl label secret discord hookferry.dev/usable=true
apiVersion: hookferry.dev/v1
kind: WebhookSource
metadata: { name: discord }
spec:
  preset: discord
  verify: { secretRef: { name: discord } }
