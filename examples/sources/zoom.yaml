# The key is the app's secret token.
#   kubectl create secret generic zoom --from-literal secret=…
#   kubectl label secret zoom hookferry.dev/usable=true
apiVersion: hookferry.dev/v1
kind: WebhookSource
metadata: { name: zoom }
spec:
  preset: zoom
  verify: { secretRef: { name: zoom } }
