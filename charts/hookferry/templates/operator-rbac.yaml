{{- if .Values.serviceAccount.create }}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ include "hookferry.serviceAccount" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "hookferry.labels" . | nindent 4 }}
  {{- with .Values.serviceAccount.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
{{- end }}

{{- if .Values.rbac.create }}
{{- /* The empty name stands for the whole cluster. */}}
{{- range $namespace := .Values.watchNamespaces | uniq | default (list "") }}
{{- $role := empty $namespace | ternary "ClusterRole" "Role" }}
{{- $metadata := dict "name" (include "hookferry.globalName" $) "labels" (include "hookferry.labels" $ | fromYaml) }}
{{- if $namespace }}{{ $_ := set $metadata "namespace" $namespace }}{{ end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $role }}
metadata:
  {{- toYaml $metadata | nindent 2 }}
rules:
  {{- $kinds := include "hookferry.kinds" $ | splitList ", " | concat (list "webhookwatches") }}
  {{- if not $namespace }}
  {{- $kinds = concat $kinds (list "clusterwebhookendpoints" "clusterwebhookwatches") }}
  # For the selectors of cluster endpoints.
  - apiGroups: [""]
    resources: [namespaces]
    verbs: [list, watch]
  {{- end }}
  - apiGroups: [hookferry.dev]
    resources: [{{ join ", " $kinds }}]
    verbs: [list, watch]
  - apiGroups: [hookferry.dev]
    resources: [{{ join "/status, " $kinds }}/status]
    verbs: [update]
  # RBAC cannot select by label. The operator itself watches only Secrets that are labelled for use.
  - apiGroups: [""]
    resources: [secrets]
    verbs: [get, list, watch, create, update]
  {{- if (include "hookferry.portal" $ | fromYaml).enabled }}
  # The operator changes only those that it has made for a portal, and labelled so.
  - apiGroups: [hookferry.dev]
    resources: [webhookendpoints, webhookcustomers, webhookeventtypes]
    verbs: [create, update, delete]
  - apiGroups: [""]
    resources: [secrets]
    verbs: [delete]
  {{- end }}
  - apiGroups: [""]
    resources: [events]
    verbs: [create, list, watch]
  {{- /* Values that were kept from an earlier release lack the key. */}}
  {{- range dig "watchResources" (list "configmaps" "pods" "deployments.apps" "statefulsets.apps" "daemonsets.apps" "jobs.batch") (merge (dict) $.Values) }}
  {{- if eq . "secrets" }}{{ fail "watchResources cannot hold secrets: a watch would send and store their values" }}{{ end }}
  - apiGroups: [{{ splitList "." . | rest | join "." | quote }}]
    resources: [{{ splitList "." . | first | quote }}]
    verbs: [list, watch]
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $role }}Binding
metadata:
  {{- toYaml $metadata | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: {{ $role }}, name: {{ $metadata.name }}}
{{ include "hookferry.subjects" $ }}
{{- end }}

{{- if .Values.database.secretName }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "hookferry.metadata" . | nindent 2 }}
rules:
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [{{ include "hookferry.name" . }}]
    verbs: [get, update]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  {{- include "hookferry.metadata" . | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ include "hookferry.name" . }}}
{{ include "hookferry.subjects" . }}
{{- end }}

{{- if .Values.rbac.authDelegator }}
---
# TokenReview and SubjectAccessReview, which no namespaced Role can grant.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: {{ include "hookferry.globalName" . }}.auth-delegator
  labels:
    {{- include "hookferry.labels" . | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: "system:auth-delegator"}
{{ include "hookferry.subjects" . }}
{{- end }}
{{- end }}
