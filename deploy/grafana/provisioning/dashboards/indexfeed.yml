apiVersion: 1
providers:
  - name: indexfeed
    folder: indexfeed
    type: file
    options:
      path: /etc/grafana/dashboards
