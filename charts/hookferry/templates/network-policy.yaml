{{- with .Values.networkPolicy }}
{{- if .enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "hookferry.metadata" $ | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "hookferry.selector" $ | nindent 6 }}
  policyTypes: [Ingress{{ if .egress }}, Egress{{ end }}]
  {{- $everyPod := list (dict "namespaceSelector" dict) }}
  ingress:
    - ports: [{port: api}]
      from: {{ .apiFrom | default $everyPod | toJson }}
    - ports: [{port: probes}]
      from: {{ .metricsFrom | default $everyPod | toJson }}
    - ports: [{port: sources}]
      {{- with .sourcesFrom }}
      from: {{ toJson . }}
      {{- end }}
    {{- if (include "hookferry.portal" $ | fromYaml).enabled }}
    - ports: [{port: portal}]
      {{- with .portalFrom }}
      from: {{ toJson . }}
      {{- end }}
    {{- end }}
    {{- if include "hookferry.aggregated" $ }}
    # The API server is no pod. This port refuses everyone else by certificate.
    - ports: [{port: aggregated}]
    {{- end }}
  {{- with .egress }}
  egress:
    {{- toYaml . | nindent 4 }}
  {{- end }}
{{- end }}
{{- end }}
