# Twilio signs the URL, so publicUrl must be the very one that it is given. The key is the account's auth token.
#   kubectl create secret generic twilio --from-literal secret=…
#   kubectl label secret twilio hookferry.dev/usable=true
apiVersion: hookferry.dev/v1
kind: WebhookSource
metadata: { name: twilio }
spec:
  preset: twilio
  verify: { secretRef: { name: twilio } }
  publicUrl: https://hooks.example.com/v1/sources/shop/twilio
