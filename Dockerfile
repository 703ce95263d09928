# Any base with Node 20 or later, npm and a shell will do.
ARG BASE=docker.io/library/node:24-slim

FROM ${BASE} AS build
WORKDIR /opt/edns-proxy
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY tsconfig.json ./
COPY tools/bundle.js tools/install-missing.js ./tools/
COPY src ./src
# Optional dependencies stay: koffi, which is prebuilt, gives the fast UDP path.
RUN npm run build && npm prune --omit=dev --ignore-scripts --no-audit --no-fund

FROM ${BASE}
LABEL org.opencontainers.image.title="edns-proxy" \
      org.opencontainers.image.description="A transparent, EDNS-aware DNS proxy"
# ip, ss and iptables are for the chart's node-local mode, and setcap for the next step.
RUN if command -v apt-get; then \
      apt-get update && apt-get install -y --no-install-recommends iproute2 iptables libcap2-bin && \
      rm -rf /var/lib/apt/lists/*; \
    elif command -v apk; then apk add --no-cache iproute2 iptables iptables-legacy libcap; fi
# A capability reaches a user other than root only through the program's file. It is permitted but not effective,
# or Node would not start in a container that drops it. The proxy puts it into effect.
RUN if command -v setcap; then setcap cap_net_bind_service=p "$(node -p process.execPath)"; \
    else echo 'This base has no setcap, so only root will be able to bind port 53.'; fi
COPY --from=build /opt/edns-proxy/package.json /opt/edns-proxy/
COPY --from=build /opt/edns-proxy/node_modules /opt/edns-proxy/node_modules
COPY --from=build /opt/edns-proxy/dist /opt/edns-proxy/dist
# Puts edns-proxy on the path, beside Node.
RUN node -e "const main = '/opt/edns-proxy/dist/main.js'; fs.chmodSync(main, 0o755); \
  fs.symlinkSync(main, path.join(process.execPath, '../edns-proxy'))"
# A file rather than EDNS_PROXY_LISTEN, which would override the listeners of a file mounted here.
COPY config/compose/image.yaml /etc/edns-proxy/config.yaml
ENV NODE_ENV=production EDNS_PROXY_CONFIG=/etc/edns-proxy/config.yaml EDNS_PROXY_HEALTH_SOCKET=1
# Unchecked, Node 24 grows its young generation past the chart's memory limit when many queries wait.
ENV NODE_OPTIONS=--max-semi-space-size=16
# By number, so that Kubernetes can verify runAsNonRoot.
USER 65532:65532
EXPOSE 1053/udp 1053/tcp 9153/tcp
HEALTHCHECK --interval=15s --timeout=5s --start-period=10s CMD ["edns-proxy", "health"]
# Node itself: with no-new-privileges, the capability would not survive a script or env before it.
ENTRYPOINT ["node", "/opt/edns-proxy/dist/main.js"]
CMD ["serve"]
