# Adds two more datacenters in Virginia to compose.yaml, which makes the paper's VVVOC.
#   docker compose -p paxoscp-five -f docker/compose.yaml -f docker/five.yaml up
services:
  setup:
    environment:
      SITES: >-
        v=${PAXOSCP_PORTS:-741}1 o=${PAXOSCP_PORTS:-741}2 c=${PAXOSCP_PORTS:-741}3
        v2=${PAXOSCP_PORTS:-741}4 v3=${PAXOSCP_PORTS:-741}5

  hbase-v2:
    extends: {file: parts.yaml, service: hbase}
    networks: {v2: {aliases: [hbase]}}
    volumes: ["hbase-v2:/data"]
  service-v2:
    extends: {file: parts.yaml, service: service}
    environment: {PAXOSCP_SITE: v2}
    networks: [v2, wan]
    ports:
      - "127.0.0.1:${PAXOSCP_PORTS:-741}4:7400/udp"
      - "127.0.0.1:${PAXOSCP_PORTS:-741}4:7400/tcp"
      - "127.0.0.1:1${PAXOSCP_PORTS:-741}4:7500/tcp"
    depends_on: {setup: {condition: service_completed_successfully}, hbase-v2: {condition: service_healthy}}
  client-v2:
    extends: {file: parts.yaml, service: client}
    environment: {PAXOSCP_SITE: v2}
    networks: [v2, wan]
    depends_on: {service-v2: {condition: service_healthy}}

  hbase-v3:
    extends: {file: parts.yaml, service: hbase}
    networks: {v3: {aliases: [hbase]}}
    volumes: ["hbase-v3:/data"]
  service-v3:
    extends: {file: parts.yaml, service: service}
    environment: {PAXOSCP_SITE: v3}
    networks: [v3, wan]
    ports:
      - "127.0.0.1:${PAXOSCP_PORTS:-741}5:7400/udp"
      - "127.0.0.1:${PAXOSCP_PORTS:-741}5:7400/tcp"
      - "127.0.0.1:1${PAXOSCP_PORTS:-741}5:7500/tcp"
    depends_on: {setup: {condition: service_completed_successfully}, hbase-v3: {condition: service_healthy}}
  client-v3:
    extends: {file: parts.yaml, service: client}
    environment: {PAXOSCP_SITE: v3}
    networks: [v3, wan]
    depends_on: {service-v3: {condition: service_healthy}}

networks:
  v2: {internal: true}
  v3: {internal: true}

volumes:
  hbase-v2: {}
  hbase-v3: {}
