# Azure Event Grid, in either schema. The subscription's URL is this source's, then a slash and the generated key:
#   kubectl get secret eventgrid-source -o jsonpath='{.data.secret}' | base64 -d
apiVersion: hookferry.dev/v1
kind: WebhookSource
metadata: { name: eventgrid }
spec:
  preset: eventgrid
