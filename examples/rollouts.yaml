# Tells a Slack channel when a Deployment's rollout starts, succeeds or fails. The channel's URL comes from a Secret:
#   kubectl create secret generic slack --from-literal url=https://hooks.slack.com/services/…
#   kubectl label secret slack hookferry.dev/usable=true
apiVersion: hookferry.dev/v1
kind: WebhookWatch
metadata: { name: rollouts }
spec: { preset: deployments }
---
apiVersion: hookferry.dev/v1
kind: WebhookEndpoint
metadata: { name: rollouts }
spec:
  urlFrom: { secretKeyRef: { name: slack, key: url } }
  eventTypes: ["rollout.*"]
  signing: { scheme: none }
  ordering: subject
  payload:
    transform: '{"text": data.name + ": " + event.type.replace(".", " ") + " (revision " + data.revision + ")"}'
