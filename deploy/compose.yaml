# A tracker with Redis and Prometheus. It has not been tested on a container engine.
#
#   SATTORRENT_TOKEN=… SATTORRENT_IFACE=eth0 DATA=/srv/sattorrent docker compose -f deploy/compose.yaml up
#
# Multicast does not leave a container's own network, so all three use the host's.
# Redis and Prometheus listen on its loopback alone.
services:
  tracker:
    build: { context: .., dockerfile: deploy/Dockerfile }
    command: [tracker, --dir, /data, --store, "redis://127.0.0.1:6379/0"]
    environment:
      SATTORRENT_TOKEN: ${SATTORRENT_TOKEN:?the secret for the API}
      SATTORRENT_IFACE: ${SATTORRENT_IFACE:?the interface that faces the sites}
      SATTORRENT_RATE: ${SATTORRENT_RATE:-auto}
    volumes: ["${DATA:?the folder to publish from}:/data:ro", "state:/state"]
    network_mode: host
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped
    depends_on:
      redis: { condition: service_healthy }

  redis:
    image: redis:7
    command: [redis-server, --bind, 127.0.0.1, --appendonly, "yes", --maxmemory-policy, noeviction]
    healthcheck: { test: [CMD, redis-cli, ping], interval: 2s }
    volumes: ["redis:/data"]
    network_mode: host
    restart: unless-stopped

  prometheus:
    image: prom/prometheus
    command: [--config.file=/etc/prometheus/prometheus.yml, --storage.tsdb.path=/prometheus, "--web.listen-address=127.0.0.1:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    network_mode: host
    restart: unless-stopped

volumes: { state: {}, redis: {}, prometheus: {} }
