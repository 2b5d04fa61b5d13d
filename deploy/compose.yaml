# FASTA=/path/to/human.fasta GRAFANA_PASSWORD=... docker compose -f deploy/compose.yaml up -d
name: pepstream

x-image: &image
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  keys:  # makes them on the first start, and shares only the token with Prometheus
    <<: *image
    entrypoint: [sh, -c]
    command: ["pepstream keys /keys ${INSTRUMENTS:-instrument} && cp /keys/token /token/token"]
    volumes:
      - keys:/keys
      - token:/token

  pepstream:
    <<: *image
    depends_on:
      keys: {condition: service_completed_successfully}
    restart: unless-stopped
    stop_grace_period: 1m
    ports:  # set LISTEN=0.0.0.0 to let other computers in
      - ${LISTEN:-127.0.0.1}:5750:5750
      - ${LISTEN:-127.0.0.1}:5751:5751
      - ${LISTEN:-127.0.0.1}:5752:5752
    volumes:
      - ./pepstream.toml:/config/pepstream.toml:ro
      - ${FASTA:?set FASTA to the full path of the database}:/config/database.fasta:ro
      - keys:/keys:ro
      - data:/data
      - cache:/cache

  prometheus:
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/in-compose.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=180d
    depends_on:
      keys: {condition: service_completed_successfully}
    restart: unless-stopped
    ports:
      - 127.0.0.1:9090:9090
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - token:/token:ro
      - prometheus:/prometheus

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?choose the admin password}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/pepstream.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    restart: unless-stopped
    ports:
      - ${LISTEN:-127.0.0.1}:3000:3000
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

volumes:
  cache:
  data:
  grafana:
  keys:
  prometheus:
  token:
