# For the Prometheus of compose.yaml.
global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - rules.yml

scrape_configs:
  - job_name: pepstream
    authorization:
      credentials_file: /token/token
    static_configs:
      - targets:
          - pepstream:5752
