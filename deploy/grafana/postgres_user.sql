-- Run once, when the database is created. Grafana runs whatever SQL a viewer sends, so it gets a user that can only read.
\getenv password GRAFANA_PASSWORD
create user grafana password :'password' in role pg_read_all_data;
alter user grafana set statement_timeout = '30s';
