{{- if include "hookferry.aggregated" . }}
# The operator writes spec.caBundle. Since this leaves it out, neither an upgrade nor a GitOps tool takes it away.
apiVersion: apiregistration.k8s.io/v1
kind: APIService
metadata:
  name: v1.log.hookferry.dev
  labels:
    {{- include "hookferry.labels" . | nindent 4 }}
spec:
  group: log.hookferry.dev
  version: v1
  groupPriorityMinimum: 100
  versionPriority: 100
  service:
    namespace: {{ .Release.Namespace | quote }}
    name: {{ include "hookferry.name" . }}
    port: 10250

{{- if .Values.rbac.create }}
{{- $name := printf "%s.aggregated" (include "hookferry.globalName" .) }}
{{- $labels := include "hookferry.labels" . | fromYaml }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  {{- dict "name" $name "labels" $labels | toYaml | nindent 2 }}
rules:
  - apiGroups: [apiregistration.k8s.io]
    resources: [apiservices]
    resourceNames: [v1.log.hookferry.dev]
    verbs: [get, patch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  {{- dict "name" $name "labels" $labels | toYaml | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ $name }}}
{{ include "hookferry.subjects" . }}
---
# For the CA by which the operator knows the API server.
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  {{- dict "name" $name "namespace" "kube-system" "labels" $labels | toYaml | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: extension-apiserver-authentication-reader}
{{ include "hookferry.subjects" . }}
{{- if and .Values.watchNamespaces (not (has .Release.Namespace .Values.watchNamespaces)) }}
---
# For its own certificate.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- dict "name" $name "namespace" .Release.Namespace "labels" $labels | toYaml | nindent 2 }}
rules:
  - apiGroups: [""]
    resources: [secrets]
    verbs: [create]
  - apiGroups: [""]
    resources: [secrets]
    resourceNames: [{{ include "hookferry.name" . }}-aggregated-tls]
    verbs: [get, update]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  {{- dict "name" $name "namespace" .Release.Namespace "labels" $labels | toYaml | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $name }}}
{{ include "hookferry.subjects" . }}
{{- end }}
{{- $passage := printf "%s.passage" (include "hookferry.globalName" .) }}
---
# This shows nothing to anyone. It only lets a request through to Hookferry, which then asks RBAC about
# webhookendpoints/deliveries in hookferry.dev, as it does on its own port.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  {{- dict "name" $passage "labels" $labels | toYaml | nindent 2 }}
rules:
  - apiGroups: [log.hookferry.dev]
    resources: [webhookdeliveries, webhookevents]
    verbs: [get, list, watch] # Hookferry refuses a watch, and says what to use
  - apiGroups: [log.hookferry.dev]
    resources: [requests]
    verbs: [get, create, delete]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  {{- dict "name" $passage "labels" $labels | toYaml | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ $passage }}}
subjects:
  - {apiGroup: rbac.authorization.k8s.io, kind: Group, name: "system:authenticated"}
{{- end }}
{{- end }}
