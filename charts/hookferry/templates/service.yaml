apiVersion: v1
kind: Service
metadata:
  {{- include "hookferry.metadata" . | nindent 2 }}
  {{- $annotations := deepCopy (.Values.service.annotations | default dict) }}
  {{- /* By this the commands tell which release serves a namespace. */}}
  {{- with .Values.watchNamespaces }}{{ $_ := set $annotations "hookferry.dev/namespaces" (join "," .) }}{{ end }}
  {{- with $annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  selector:
    {{- include "hookferry.selector" . | nindent 4 }}
  ports:
    - name: api
      port: {{ .Values.service.port }}
      targetPort: api
      appProtocol: {{ empty .Values.tls.secretName | ternary "http" "https" }}
    - name: sources
      port: {{ .Values.service.sourcePort }}
      targetPort: sources
      appProtocol: {{ empty .Values.tls.secretName | ternary "http" "https" }}
    {{- $portal := (include "hookferry.portal" $ | fromYaml) }}
    {{- if $portal.enabled }}
    - name: portal
      port: {{ $portal.port }}
      targetPort: portal
      appProtocol: {{ empty .Values.tls.secretName | ternary "http" "https" }}
    {{- end }}
    {{- if include "hookferry.aggregated" . }}
    - name: aggregated
      port: 10250
      targetPort: aggregated
      appProtocol: https
    {{- end }}
    - name: probes
      port: 8081
      targetPort: probes
      appProtocol: http
