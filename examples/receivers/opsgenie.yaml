# Opens an Opsgenie alert for each alert of the alertmanager source, and closes it by its alias.
#   kubectl create secret generic opsgenie --from-literal apiKey=…
#   kubectl label secret opsgenie hookferry.dev/usable=true
apiVersion: hookferry.dev/v1
kind: WebhookEndpoint
metadata: { name: opsgenie }
spec:
  url: https://api.opsgenie.com/v2/alerts
  eventTypes: ["alert.*"]
  signing: { scheme: none }
  ordering: subject
  request:
    path: 'data.status == "firing" ? [] : [data.fingerprint, "close"]'
    query: '{"identifierType": data.status == "firing" ? dyn(null) : "alias"}'
  headers:
    - { name: Authorization, expression: '"GenieKey " + secrets.apiKey' }
  payload:
    secrets:
      - { name: apiKey, secretKeyRef: { name: opsgenie, key: apiKey } }
    transform: |
      data.status != "firing" ? dyn({"source": "hookferry"}) : dyn({
        "message": data.?annotations.?summary.orValue(event.subject).truncate(130),
        "alias": data.fingerprint,
        "details": data.?labels
      })
