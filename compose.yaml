# Three processes behind nginx, at http://127.0.0.1:3000. See docs/deploy.md.
#
#   export RETOKEN_SECRET=$(openssl rand -base64 32) POSTGRES_PASSWORD=$(openssl rand -hex 16)   # Keep both.
#   docker compose up --build
#   docker compose exec retoken retoken users add demo
services:
  proxy:
    image: nginx:stable-alpine
    ports: ['127.0.0.1:3000:80']
    configs:
      - { source: proxy, target: /etc/nginx/conf.d/default.conf }
    depends_on:
      retoken: { condition: service_healthy }

  retoken:
    build: .
    deploy: { replicas: 3 }
    restart: unless-stopped
    stop_grace_period: 15s
    environment:
      RETOKEN_DATABASE_URL: postgres://retoken:${POSTGRES_PASSWORD:?}@postgres/retoken
      RETOKEN_REDIS_URL: redis://redis
      RETOKEN_SECRET: ${RETOKEN_SECRET:?}
      RETOKEN_ISSUER: ${RETOKEN_ISSUER:-http://127.0.0.1:3000}
      RETOKEN_TRUST_PROXY: '1'
    depends_on:
      postgres: { condition: service_healthy }
      redis: { condition: service_started }

  postgres:
    image: postgres:15
    environment:
      POSTGRES_USER: retoken
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}
    volumes: ['postgres:/var/lib/postgresql/data']
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=retoken]
      interval: 2s
      retries: 30

  redis:
    image: redis:7-alpine
    command: [redis-server, --save, '']

configs:
  proxy:
    content: |
      server {
        listen 80;
        resolver 127.0.0.11 valid=5s;
        # An access token may be 8 KiB long, which is more than nginx allows a header by default.
        large_client_header_buffers 4 16k;
        proxy_buffer_size 32k;
        proxy_buffers 8 32k;
        location / {
          # Through a variable, so that nginx follows replicas as they come and go.
          set $$retoken http://retoken:3000;
          proxy_pass $$retoken;
          proxy_set_header Host $$http_host;
          proxy_set_header X-Forwarded-For $$remote_addr;
          proxy_set_header X-Forwarded-Proto $$scheme;
        }
      }

volumes:
  postgres:
