apiVersion: 1
providers:
  - name: tickvar
    type: file
    options: {path: /var/lib/grafana/dashboards}
