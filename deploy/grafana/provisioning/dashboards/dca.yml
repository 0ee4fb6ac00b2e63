apiVersion: 1
providers:
  - name: dca
    type: file
    options:
      path: /etc/grafana/dashboards
