apiVersion: 1
datasources:
  - name: Postgres
    uid: postgres
    type: grafana-postgresql-datasource
    url: postgres:5432
    user: grafana
    jsonData: { database: postgres, sslmode: disable, postgresVersion: 1500 }
    secureJsonData: { password: $GRAFANA_PASSWORD }
  - name: Prometheus
    uid: prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    jsonData: { timeInterval: 15s }
