# Types are github.<event> or github.<event>.<action>. Either of GitHub's content types works.
# Give GitHub the generated key as the webhook's secret:
#   kubectl get secret github-source -o jsonpath='{.data.secret}' | base64 -d
apiVersion: hookferry.dev/v1
kind: WebhookSource
metadata: { name: github }
spec:
  preset: github
