# The key is the endpoint's signing secret, which begins with whsec_.
#   kubectl create secret generic stripe --from-literal secret=…
#   kubectl label secret stripe hookferry.dev/usable=true
apiVersion: hookferry.dev/v1
kind: WebhookSource
metadata: { name: stripe }
spec:
  preset: stripe
  verify: { secretRef: { name: stripe } }
