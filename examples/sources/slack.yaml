# Events, slash commands and interactions. The key is the app's signing secret.
#   kubectl create secret generic slack --from-literal secret=…
#   kubectl label secret slack hookferry.dev/usable=true
apiVersion: hookferry.dev/v1
kind: WebhookSource
metadata: { name: slack }
spec:
  preset: slack
  verify: { secretRef: { name: slack } }
