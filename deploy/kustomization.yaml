# kubectl apply -k deploy, once the secret `ohm` exists: see docs/cluster.md.
resources: [kubernetes/nats.yaml, kubernetes/workers.yaml]
configMapGenerator:
  - name: nats
    files: [nats/nats.conf]
