# The key is the app's client secret, or the one that the shop's notification settings show.
#   kubectl create secret generic shopify --from-literal secret=…
#   kubectl label secret shopify hookferry.dev/usable=true
apiVersion: hookferry.dev/v1
kind: WebhookSource
metadata: { name: shopify }
spec:
  preset: shopify
  verify: { secretRef: { name: shopify } }
