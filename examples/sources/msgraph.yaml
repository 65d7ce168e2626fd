# Microsoft Graph's change notifications. Give the generated key as the subscription's clientState:
#   kubectl get secret msgraph-source -o jsonpath='{.data.secret}' | base64 -d
apiVersion: hookferry.dev/v1
kind: WebhookSource
metadata: { name: msgraph }
spec:
  preset: msgraph
