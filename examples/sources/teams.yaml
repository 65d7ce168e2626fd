# An outgoing webhook of Microsoft Teams. The key is the security token that Teams shows when the webhook is made.
#   kubectl create secret generic teams --from-literal secret=…
#   kubectl label secret teams hookferry.dev/usable=true
apiVersion: hookferry.dev/v1
kind: WebhookSource
metadata: { name: teams }
spec:
  preset: teams
  verify: { secretRef: { name: teams } }
