# Sends a text message through Twilio's form API for each alert that fires, and at most one an hour for the same alert.
#   kubectl create secret generic twilio --from-literal username=<account SID> --from-literal password=<auth token>
#   kubectl label secret twilio hookferry.dev/usable=true
apiVersion: hookferry.dev/v1
kind: WebhookEndpoint
metadata: { name: twilio-sms }
spec:
  url: https://api.twilio.com/2010-04-01/Accounts
  eventTypes: [alert.firing]
  signing: { scheme: none }
  auth: { basic: { secretRef: { name: twilio } } }
  dedupe: { key: event.subject, window: 1h }
  request: { path: '[secrets.account, "Messages.json"]' }
  payload:
    encoding: form
    secrets:
      - { name: account, secretKeyRef: { name: twilio, key: username } }
    transform: |
      {
        "To": "+15550100",
        "From": "+15550199",
        "Body": (event.subject + ": " + data.?annotations.?summary.orValue("firing")).truncate(320)
      }
