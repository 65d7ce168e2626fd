# Give GitLab the generated key as the webhook's secret token:
#   kubectl get secret gitlab-source -o jsonpath='{.data.secret}' | base64 -d
apiVersion: hookferry.dev/v1
kind: WebhookSource
metadata: { name: gitlab }
spec:
  preset: gitlab
