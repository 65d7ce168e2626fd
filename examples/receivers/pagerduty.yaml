# Opens a PagerDuty incident for each alert of the alertmanager source, and resolves it. The key is the service's integration key:
#   kubectl create secret generic pagerduty --from-literal routingKey=…
#   kubectl label secret pagerduty hookferry.dev/usable=true
apiVersion: hookferry.dev/v1
kind: WebhookEndpoint
metadata: { name: pagerduty }
spec:
  url: https://events.pagerduty.com/v2/enqueue
  eventTypes: ["alert.*"]
  signing: { scheme: none }
  ordering: subject
  payload:
    secrets:
      - { name: routingKey, secretKeyRef: { name: pagerduty, key: routingKey } }
    transform: |
      {
        "routing_key": secrets.routingKey,
        "dedup_key": data.fingerprint,
        "event_action": data.status == "firing" ? "trigger" : "resolve",
        "payload": {
          "summary": data.?annotations.?summary.orValue(event.subject).truncate(1024),
          "source": data.?labels.?instance.orValue("kubernetes"),
          "severity": data.?labels.?severity.orValue("") in ["critical", "warning", "info"] ? data.labels.severity : "error",
          "custom_details": data.?labels
        }
      }
