# From the root of the checkout: docker build -f deploy/Dockerfile -t linmon:0.1.0 .

FROM rust:1.95.0-slim-trixie AS build
WORKDIR /src
COPY . .
RUN cargo build --release --locked -p linmon-cli

FROM debian:13.1-slim
# The authorities that a broker's TLS certificate is checked against, unless LINMON_NATS_CA names others.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/ca-certificates.crt
# A new named volume takes its owner and mode from this folder.
RUN groupadd --gid 10001 linmon \
 && useradd --uid 10001 --gid 10001 --home-dir /var/lib/linmon --shell /usr/sbin/nologin linmon \
 && install -d -o linmon -g linmon -m 0700 /var/lib/linmon
COPY --from=build /src/target/release/linmon /usr/local/bin/linmon

# Numeric, so that Kubernetes can tell that it is not root.
USER 10001:10001
WORKDIR /var/lib/linmon
VOLUME /var/lib/linmon

# On this address the service does not start without LINMON_TOKEN or LINMON_TOKEN_FILE.
ENV LINMON_LISTEN=0.0.0.0:9464
# Below the volume's root, so that the service makes the folder itself, with mode 0700.
ENV LINMON_WITNESS_DIR=/var/lib/linmon/witnesses
ENV LINMON_LOG_FORMAT=json
EXPOSE 9464

# The image has no HTTP client.
HEALTHCHECK --interval=10s --timeout=3s CMD ["bash", "-c", "exec 3<>/dev/tcp/127.0.0.1/9464 && printf 'GET /healthz HTTP/1.0\\r\\nHost: localhost\\r\\n\\r\\n' >&3 && grep -q '^HTTP/1.. 200' <&3"]

ENTRYPOINT ["linmon"]
CMD ["serve"]
