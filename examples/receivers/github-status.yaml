# Sets a commit's status on GitHub from the events of the flux source. The token needs the right to write commit statuses.
#   kubectl create secret generic github-status --from-literal token=…
#   kubectl label secret github-status hookferry.dev/usable=true
apiVersion: hookferry.dev/v1
kind: WebhookEndpoint
metadata: { name: github-status }
spec:
  url: https://api.github.com/repos/example/shop/statuses
  eventTypes: ["flux.Kustomization.*"]
  filter: data.?metadata.?revision.hasValue()
  signing: { scheme: none }
  ordering: subject
  auth: { bearer: { secretKeyRef: { name: github-status, key: token } } }
  # A revision looks like main@sha1:0a1b2c…
  request: { path: '[data.metadata.revision.split(":")[1]]' }
  headers:
    - { name: Accept, value: application/vnd.github+json }
  payload:
    transform: |
      {
        "state": data.severity == "error" ? "failure" : event.type.endsWith(".Progressing") ? "pending" : "success",
        "context": "flux/" + event.subject,
        "description": data.message.truncate(140)
      }
