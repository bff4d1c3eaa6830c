# Virginia, Oregon and California, each with an HBase, a service and a client. See docs/docker.md.
#   docker compose -f docker/compose.yaml up
services:
  setup:
    extends: {file: parts.yaml, service: setup}

  hbase-v:
    extends: {file: parts.yaml, service: hbase}
    networks: {v: {aliases: [hbase]}}
    volumes: ["hbase-v:/data"]
  service-v:
    extends: {file: parts.yaml, service: service}
    environment: {PAXOSCP_SITE: v}
    networks: [v, wan]
    ports:
      - "127.0.0.1:${PAXOSCP_PORTS:-741}1:7400/udp"
      - "127.0.0.1:${PAXOSCP_PORTS:-741}1:7400/tcp"
      - "127.0.0.1:1${PAXOSCP_PORTS:-741}1:7500/tcp"
    depends_on: {setup: {condition: service_completed_successfully}, hbase-v: {condition: service_healthy}}
  client-v:
    extends: {file: parts.yaml, service: client}
    environment: {PAXOSCP_SITE: v}
    networks: [v, wan]
    depends_on: {service-v: {condition: service_healthy}}

  hbase-o:
    extends: {file: parts.yaml, service: hbase}
    networks: {o: {aliases: [hbase]}}
    volumes: ["hbase-o:/data"]
  service-o:
    extends: {file: parts.yaml, service: service}
    environment: {PAXOSCP_SITE: o}
    networks: [o, wan]
    ports:
      - "127.0.0.1:${PAXOSCP_PORTS:-741}2:7400/udp"
      - "127.0.0.1:${PAXOSCP_PORTS:-741}2:7400/tcp"
      - "127.0.0.1:1${PAXOSCP_PORTS:-741}2:7500/tcp"
    depends_on: {setup: {condition: service_completed_successfully}, hbase-o: {condition: service_healthy}}
  client-o:
    extends: {file: parts.yaml, service: client}
    environment: {PAXOSCP_SITE: o}
    networks: [o, wan]
    depends_on: {service-o: {condition: service_healthy}}

  hbase-c:
    extends: {file: parts.yaml, service: hbase}
    networks: {c: {aliases: [hbase]}}
    volumes: ["hbase-c:/data"]
  service-c:
    extends: {file: parts.yaml, service: service}
    environment: {PAXOSCP_SITE: c}
    networks: [c, wan]
    ports:
      - "127.0.0.1:${PAXOSCP_PORTS:-741}3:7400/udp"
      - "127.0.0.1:${PAXOSCP_PORTS:-741}3:7400/tcp"
      - "127.0.0.1:1${PAXOSCP_PORTS:-741}3:7500/tcp"
    depends_on: {setup: {condition: service_completed_successfully}, hbase-c: {condition: service_healthy}}
  client-c:
    extends: {file: parts.yaml, service: client}
    environment: {PAXOSCP_SITE: c}
    networks: [c, wan]
    depends_on: {service-c: {condition: service_healthy}}

networks:
  wan: {}
  v: {internal: true}
  o: {internal: true}
  c: {internal: true}

volumes:
  config: {}
  hbase-v: {}
  hbase-o: {}
  hbase-c: {}
