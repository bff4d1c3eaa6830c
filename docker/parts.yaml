# What the datacenters of compose.yaml, five.yaml and light.yaml are made of. It is not run by itself.
# Compose 1.29 cannot inherit depends_on, so those files hold it.
services:
  confined:
    image: paxoscp
    pull_policy: never
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    logging: {driver: json-file, options: {max-size: 10m, max-file: "3"}}

  # Builds the image of services and clients, and writes the cluster file, its key and the API's
  # certificate on the first start.
  setup:
    extends: {service: confined}
    build:
      context: ..
      dockerfile: docker/paxoscp.Dockerfile
      args:
        GO_IMAGE: ${PAXOSCP_GO_IMAGE:-golang:1.26}
    command: [datacenter, setup]
    environment:
      SITES: v=${PAXOSCP_PORTS:-741}1 o=${PAXOSCP_PORTS:-741}2 c=${PAXOSCP_PORTS:-741}3
    network_mode: none
    volumes: ["config:/etc/paxoscp"]

  # It has no image name, so that each datacenter can build it. All but the first find it cached.
  hbase:
    build:
      context: ..
      dockerfile: docker/hbase.Dockerfile
      args:
        MAVEN_IMAGE: ${PAXOSCP_MAVEN_IMAGE:-maven:3.9-eclipse-temurin-17}
        JRE_IMAGE: ${PAXOSCP_JRE_IMAGE:-eclipse-temurin:17-jre}
    hostname: hbase
    restart: on-failure
    read_only: true
    tmpfs: ["/tmp:exec"] # Netty unpacks its native library there.
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    logging: {driver: json-file, options: {max-size: 10m, max-file: "3"}}
    healthcheck:
      test: [CMD, bash, -c, "test -f /data/1/ready && : </dev/tcp/127.0.0.1/2183"]
      interval: 2s
      timeout: 10s
      start_period: 5m

  service:
    extends: {service: confined}
    command: [paxoscp, serve, --listen=0.0.0.0:7400, --http=0.0.0.0:7400, "--store=hbase://hbase:2181/paxoscp",
              --api=0.0.0.0:7500, --api-cert=/etc/paxoscp/api.key, --api-key=/etc/paxoscp/api.key]
    restart: on-failure
    volumes: ["config:/etc/paxoscp:ro"]
    healthcheck:
      test: [CMD, datacenter, ready, "http://127.0.0.1:7400/readyz"]
      interval: 2s
      timeout: 10s
      start_period: 5m

  light-service:
    extends: {service: service}
    command: [paxoscp, serve, --listen=0.0.0.0:7400, --http=0.0.0.0:7400, "--store=pebble:/data/store",
              --api=0.0.0.0:7500, --api-cert=/etc/paxoscp/api.key, --api-key=/etc/paxoscp/api.key]

  # Waits for commands: docker compose exec client-v paxoscp ...
  client:
    extends: {service: confined}
    command: [datacenter, idle]
    restart: on-failure
    volumes: ["config:/etc/paxoscp:ro"]
