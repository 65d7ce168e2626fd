# Stands between GitHub and a CI server, which gets each request as GitHub would send it, with retries.
#   kubectl create secret generic github-relay --from-literal secret=<given to GitHub> --from-literal ci=<given to the CI server>
#   kubectl label secret github-relay hookferry.dev/usable=true
apiVersion: hookferry.dev/v1
kind: WebhookSource
metadata: { name: github-relay }
spec:
  preset: github
  verify: { secretRef: { name: github-relay } }
---
apiVersion: hookferry.dev/v1
kind: WebhookEndpoint
metadata: { name: ci }
spec:
  url: https://ci.example.com/github-webhook/
  eventTypes: ["github.*"]
  signing: { scheme: github, secretRef: { name: github-relay, key: ci } }
  payload: { format: raw }
  headers:
    # github.pull_request.opened goes as pull_request. The event's id is GitHub's delivery id.
    - { name: X-GitHub-Event, expression: 'event.type.split(".")[1]' }
    - { name: X-GitHub-Delivery, expression: event.id }
