# A hub with PostgreSQL, Mosquitto and a TLS proxy. docs/running.md says what to put beside this file.
name: tocsin

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local  # rotated, so that logs cannot fill the disk

services:
  hub:
    <<: *service
    build:
      context: ../..
      dockerfile: deploy/Containerfile
    init: true
    read_only: true
    cap_drop: [ALL]
    tmpfs: [/tmp]
    ulimits:
      nofile: 65536
    environment:
      TOCSIN_DATABASE: postgresql://tocsin:${POSTGRES_PASSWORD:?set it in .env}@postgres/tocsin
      MQTT_PASSWORD: ${MQTT_PASSWORD:?set it in .env}
      TMPDIR: /var/lib/tocsin  # a restore works on a copy, which may not fit in memory
    volumes:
      - ./tocsin.toml:/etc/tocsin/tocsin.toml:ro
      - hub:/var/lib/tocsin
    networks: [front, back]
    depends_on:
      postgres:
        condition: service_healthy

  postgres:
    <<: *service
    image: postgres:15
    environment:
      POSTGRES_USER: tocsin
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
      POSTGRES_INITDB_ARGS: --data-checksums
    volumes:
      - postgres:/var/lib/postgresql/data
    networks: [back]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, tocsin]
      interval: 2s
      retries: 60

  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2
    environment:
      MQTT_PASSWORD: ${MQTT_PASSWORD:?set it in .env}
    # The key is copied because Mosquitto reads it only after it has stopped being root.
    command:
      - sh
      - -ec
      - |
        cd /mosquitto/data
        umask 077
        cp /tls/certificate.pem /tls/key.pem .
        touch passwords
        mosquitto_passwd -b passwords hub "$$MQTT_PASSWORD"
        chown -R mosquitto:mosquitto .
        exec mosquitto -c /mosquitto/config/mosquitto.conf
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - ./mosquitto.acl:/mosquitto/config/mosquitto.acl:ro
      - ./tls:/tls:ro
      - mosquitto:/mosquitto/data
    ports: ["8883:8883"]
    networks: [front]

  proxy:
    <<: *service
    image: caddy:2
    environment:
      HUB_HOST: ${HUB_HOST:?set it in .env}
    volumes:
      - ./Caddyfile:/etc/caddy/Caddyfile:ro
      - ./tls:/tls:ro
    ports: ["80:80", "443:443"]
    networks:
      front:
        ipv4_address: 172.29.86.2  # hub.proxies

networks:
  front:
    ipam:
      config:
        - subnet: 172.29.86.0/24
          ip_range: 172.29.86.128/25
  back:
    internal: true

volumes:
  hub:
  postgres:
  mosquitto:
