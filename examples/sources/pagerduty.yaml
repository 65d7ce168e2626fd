# Webhooks of version 3. The key is the secret that PagerDuty shows when the subscription is made.
#   kubectl create secret generic pagerduty --from-literal secret=…
#   kubectl label secret pagerduty hookferry.dev/usable=true
apiVersion: hookferry.dev/v1
kind: WebhookSource
metadata: { name: pagerduty }
spec:
  preset: pagerduty
  verify: { secretRef: { name: pagerduty } }
