# The signed event webhook. The key is the verification key from SendGrid's settings.
#   kubectl create secret generic sendgrid --from-literal secret=…
#   kubectl label secret sendgrid hookferry.dev/usable=true
apiVersion: hookferry.dev/v1
kind: WebhookSource
metadata: { name: sendgrid }
spec:
  preset: sendgrid
  verify: { secretRef: { name: sendgrid } }
