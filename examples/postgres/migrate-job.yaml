# Moves the SQLite store on the chart's volume into the database. Scale the Deployment to 0 first.
# The Secrets named here are those of the CloudNativePG example. Without a CA, remove --database-ca-file and its volume.
apiVersion: batch/v1
kind: Job
metadata: { name: hookferry-migrate, namespace: hookferry }
spec:
  template:
    spec:
      restartPolicy: OnFailure
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        fsGroup: 65532
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: migrate
          image: registry.example.com/hookferry:0.1.0
          args: [migrate, --from=/data, --database-ca-file=/ca/ca.crt]
          env:
            - name: HOOKFERRY_DATABASE_URL
              valueFrom: { secretKeyRef: { name: hookferry-db-app, key: uri } }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: data, mountPath: /data }
            - { name: ca, mountPath: /ca, readOnly: true }
      volumes:
        - { name: data, persistentVolumeClaim: { claimName: hookferry } }
        - { name: ca, secret: { secretName: hookferry-db-ca, items: [{ key: ca.crt, path: ca.crt }] } }
