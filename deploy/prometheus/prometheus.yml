# For a Prometheus on the service's own computer.
global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - rules.yml

scrape_configs:
  - job_name: pepstream
    # A service that runs with --keys wants the token from that folder.
    # authorization:
    #   credentials_file: /etc/prometheus/pepstream-token
    static_configs:
      - targets:  # a line for each service
          - 127.0.0.1:5752
