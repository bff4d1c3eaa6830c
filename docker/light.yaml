# The three datacenters on the embedded store, with no HBase.
#   docker compose -p paxoscp-light -f docker/light.yaml up
services:
  setup:
    extends: {file: parts.yaml, service: setup}

  service-v:
    extends: {file: parts.yaml, service: light-service}
    environment: {PAXOSCP_SITE: v}
    networks: [v, wan]
    ports:
      - "127.0.0.1:${PAXOSCP_PORTS:-741}1:7400/udp"
      - "127.0.0.1:${PAXOSCP_PORTS:-741}1:7400/tcp"
      - "127.0.0.1:1${PAXOSCP_PORTS:-741}1:7500/tcp"
    volumes: ["store-v:/data"]
    depends_on: {setup: {condition: service_completed_successfully}}
  client-v:
    extends: {file: parts.yaml, service: client}
    environment: {PAXOSCP_SITE: v}
    networks: [v, wan]
    depends_on: {service-v: {condition: service_healthy}}

  service-o:
    extends: {file: parts.yaml, service: light-service}
    environment: {PAXOSCP_SITE: o}
    networks: [o, wan]
    ports:
      - "127.0.0.1:${PAXOSCP_PORTS:-741}2:7400/udp"
      - "127.0.0.1:${PAXOSCP_PORTS:-741}2:7400/tcp"
      - "127.0.0.1:1${PAXOSCP_PORTS:-741}2:7500/tcp"
    volumes: ["store-o:/data"]
    depends_on: {setup: {condition: service_completed_successfully}}
  client-o:
    extends: {file: parts.yaml, service: client}
    environment: {PAXOSCP_SITE: o}
    networks: [o, wan]
    depends_on: {service-o: {condition: service_healthy}}

  service-c:
    extends: {file: parts.yaml, service: light-service}
    environment: {PAXOSCP_SITE: c}
    networks: [c, wan]
    ports:
      - "127.0.0.1:${PAXOSCP_PORTS:-741}3:7400/udp"
      - "127.0.0.1:${PAXOSCP_PORTS:-741}3:7400/tcp"
      - "127.0.0.1:1${PAXOSCP_PORTS:-741}3:7500/tcp"
    volumes: ["store-c:/data"]
    depends_on: {setup: {condition: service_completed_successfully}}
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
  store-v: {}
  store-o: {}
  store-c: {}
