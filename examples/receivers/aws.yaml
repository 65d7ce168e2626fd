# Sends to an API Gateway route that takes IAM authorization. For a Lambda function's URL, the service is lambda.
#   kubectl create secret generic aws --from-literal accessKeyId=… --from-literal secretAccessKey=…
#   kubectl label secret aws hookferry.dev/usable=true
apiVersion: hookferry.dev/v1
kind: WebhookEndpoint
metadata: { name: aws }
spec:
  url: https://abc123.execute-api.eu-west-1.amazonaws.com/prod/invoices
  eventTypes: ["invoice.*"]
  signing: { scheme: none }
  auth:
    awsSigV4: { region: eu-west-1, service: execute-api, secretRef: { name: aws } }
