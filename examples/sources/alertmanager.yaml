# Each alert becomes alert.firing once, and alert.resolved once.
apiVersion: hookferry.dev/v1
kind: WebhookSource
metadata: { name: alertmanager, namespace: monitoring }
spec:
  preset: alertmanager
---
# Alertmanager's side. Mount the generated Secret alertmanager-source at /etc/hookferry.
apiVersion: v1
kind: ConfigMap
metadata: { name: alertmanager, namespace: monitoring }
data:
  alertmanager.yml: |
    route: { receiver: hookferry, group_wait: 5s }
    receivers:
      - name: hookferry
        webhook_configs:
          - url: http://hookferry.hookferry:8082/v1/sources/monitoring/alertmanager
            send_resolved: true
            http_config:
              authorization: { credentials_file: /etc/hookferry/secret }
