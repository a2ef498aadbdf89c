apiVersion: v1
kind: Service
metadata: {name: ohm-stream}
spec:
  selector: {app: ohm-stream}
  ports: [{name: http, port: 8383}]
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: ohm-stream}
spec:
  replicas: 3
  strategy: {rollingUpdate: {maxUnavailable: 0, maxSurge: 1}}
  selector: {matchLabels: {app: ohm-stream}}
  template:
    metadata: {labels: {app: ohm-stream}}
    spec:
      terminationGracePeriodSeconds: 40
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, runAsUser: 10001, fsGroup: 10001}
      containers:
        - name: worker
          image: ohm-stream:0.2.0  # built from deploy/Dockerfile, in your own registry
          env:
            - {name: PASSWORD, valueFrom: {secretKeyRef: {name: ohm, key: service}}}
            - name: OHM_CLUSTER
              value: >-
                nats://service:$(PASSWORD)@nats-0.nats:4222,
                nats://service:$(PASSWORD)@nats-1.nats:4222,
                nats://service:$(PASSWORD)@nats-2.nats:4222
            - {name: OHM_BROKER, value: "mqtt://nats-0.nats,mqtt://nats-1.nats,mqtt://nats-2.nats"}
            - {name: OHM_USERNAME, value: service}
            - {name: OHM_PASSWORD_FILE, value: /secrets/service}
            - {name: OHM_HTTP, value: "0.0.0.0:8383"}
            - {name: OHM_READ_TOKEN_FILE, value: /secrets/read-token}
            - {name: OHM_WRITE_TOKEN_FILE, value: /secrets/write-token}
            - {name: SQLITE_TMPDIR, value: /scratch}
          ports: [{name: http, containerPort: 8383}]
          livenessProbe: {httpGet: {path: /healthz, port: http}, timeoutSeconds: 5}
          readinessProbe: {httpGet: {path: /readyz, port: http}, timeoutSeconds: 5}
          # So that the Service has stopped sending requests here before the worker stops.
          lifecycle: {preStop: {exec: {command: [sleep, "5"]}}}
          resources: {requests: {cpu: "1", memory: 1Gi, ephemeral-storage: 10Gi}}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: secrets, mountPath: /secrets, readOnly: true}
            - {name: scratch, mountPath: /scratch}
      volumes:
        - {name: scratch, emptyDir: {}}  # without it, open markets' history is kept in memory
        - name: secrets
          secret:
            secretName: ohm
            items:
              - {key: service, path: service}
              - {key: read-token, path: read-token}
              - {key: write-token, path: write-token}
