apiVersion: v1
kind: Service
metadata: {name: nats}
spec:
  clusterIP: None
  publishNotReadyAddresses: true  # the nodes must find each other to become ready
  selector: {app: nats}
  ports:
    - {name: client, port: 4222}
    - {name: route, port: 6222}
    - {name: mqtt, port: 1883}
---
apiVersion: v1
kind: Service
metadata: {name: mqtt}
spec:
  selector: {app: nats}
  ports: [{name: mqtt, port: 1883}]
---
apiVersion: apps/v1
kind: StatefulSet
metadata: {name: nats}
spec:
  serviceName: nats
  replicas: 3
  podManagementPolicy: Parallel
  selector: {matchLabels: {app: nats}}
  template:
    metadata: {labels: {app: nats}}
    spec:
      enableServiceLinks: false  # they would set NATS_PORT
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, runAsUser: 10001, fsGroup: 10001}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: DoNotSchedule
          labelSelector: {matchLabels: {app: nats}}
      containers:
        - name: nats
          image: nats:2.15.1
          args: [--config, /etc/nats/nats.conf, --http_port, "8222"]
          env:
            - {name: NATS_NAME, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
            - {name: NATS_HOST, value: 0.0.0.0}
            - {name: NATS_PORT, value: "4222"}
            - {name: NATS_ROUTE_PORT, value: "6222"}
            - {name: NATS_MQTT_PORT, value: "1883"}
            - {name: NATS_STORE, value: /data}
            - {name: NATS_ROUTE_PASSWORD, valueFrom: {secretKeyRef: {name: ohm, key: route}}}
            - {name: NATS_SERVICE_PASSWORD, valueFrom: {secretKeyRef: {name: ohm, key: service}}}
            - {name: NATS_PRODUCER_PASSWORD, valueFrom: {secretKeyRef: {name: ohm, key: producer}}}
            - {name: NATS_READER_PASSWORD, valueFrom: {secretKeyRef: {name: ohm, key: reader}}}
            - name: NATS_ROUTES
              value: >-
                ["nats://route:$(NATS_ROUTE_PASSWORD)@nats-0.nats:6222",
                "nats://route:$(NATS_ROUTE_PASSWORD)@nats-1.nats:6222",
                "nats://route:$(NATS_ROUTE_PASSWORD)@nats-2.nats:6222"]
          readinessProbe: {httpGet: {path: /healthz, port: 8222}}
          resources: {requests: {cpu: "1", memory: 1Gi}}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/nats}
            - {name: data, mountPath: /data}
      volumes: [{name: config, configMap: {name: nats}}]
  volumeClaimTemplates:
    - metadata: {name: data}
      spec: {accessModes: [ReadWriteOnce], resources: {requests: {storage: 50Gi}}}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: nats}
spec:
  maxUnavailable: 1
  selector: {matchLabels: {app: nats}}
