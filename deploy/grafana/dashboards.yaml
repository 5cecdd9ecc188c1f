apiVersion: 1
providers:
  - name: linmon
    type: file
    options:
      path: /etc/grafana/dashboards
