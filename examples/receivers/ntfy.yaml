# Pushes each alert to a phone through ntfy, which takes the message as plain text and the rest as headers.
#   kubectl create secret generic ntfy --from-literal token=…
#   kubectl label secret ntfy hookferry.dev/usable=true
apiVersion: hookferry.dev/v1
kind: WebhookEndpoint
metadata: { name: ntfy }
spec:
  url: https://ntfy.example.com/alerts
  eventTypes: ["alert.*"]
  signing: { scheme: none }
  auth: { bearer: { secretKeyRef: { name: ntfy, key: token } } }
  headers:
    # ntfy reads this form of RFC 2047, which lets a title hold more than ASCII.
    - { name: Title, expression: '"=?UTF-8?B?" + base64.encode(event.subject) + "?="' }
    - { name: Priority, expression: 'data.status == "firing" ? "high" : "low"' }
  payload:
    encoding: text
    transform: data.?annotations.?summary.orValue(event.type).truncate(1000)
