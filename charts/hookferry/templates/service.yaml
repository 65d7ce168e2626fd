apiVersion: v1
kind: Service
metadata:
  {{- include "hookferry.metadata" . | nindent 2 }}
  {{- with .Values.service.annotations }}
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
    - name: probes
      port: 8081
      targetPort: probes
      appProtocol: http
