# WhatsApp, Messenger and Instagram. The key is the app secret. Choose a verify token, and give Meta the same.
#   kubectl create secret generic meta --from-literal secret=… --from-literal verifyToken=…
#   kubectl label secret meta hookferry.dev/usable=true
apiVersion: hookferry.dev/v1
kind: WebhookSource
metadata: { name: meta }
spec:
  preset: meta
  verify: { secretRef: { name: meta } }
