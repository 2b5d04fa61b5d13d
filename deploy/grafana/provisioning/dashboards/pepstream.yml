apiVersion: 1
providers:
  - name: pepstream
    type: file
    options:
      path: /etc/grafana/dashboards
