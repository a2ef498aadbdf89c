# Run ./make-secrets first. Both ports are published on loopback only: add TLS before widening them.
services:
  mosquitto:
    image: eclipse-mosquitto:2.0
    restart: unless-stopped
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./mosquitto/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - ./mosquitto/acl:/mosquitto/config/acl:ro
      - ./secrets/passwords:/mosquitto/config/passwords:ro
      - broker:/mosquitto/data

  ohm-stream:
    build: {context: .., dockerfile: deploy/Dockerfile}
    restart: unless-stopped
    depends_on: [mosquitto]
    ports: ["127.0.0.1:8383:8383"]
    environment:
      OHM_BROKER: mqtt://mosquitto:1883
      OHM_USERNAME: service
      OHM_PASSWORD_FILE: /run/secrets/service
      OHM_HTTP: 0.0.0.0:8383
      OHM_READ_TOKEN_FILE: /run/secrets/read-token
      OHM_WRITE_TOKEN_FILE: /run/secrets/write-token
    secrets: [service, read-token, write-token]
    volumes: ["journal:/data"]
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 30s

volumes:
  broker:
  journal:

secrets:
  service: {file: secrets/service}
  read-token: {file: secrets/read-token}
  write-token: {file: secrets/write-token}
