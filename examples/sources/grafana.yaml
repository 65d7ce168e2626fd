# Give the webhook contact point the generated key, as its HMAC secret or as its authorization credentials:
#   kubectl get secret grafana-source -o jsonpath='{.data.secret}' | base64 -d
apiVersion: hookferry.dev/v1
kind: WebhookSource
metadata: { name: grafana }
spec:
  preset: grafana
