FROM node:24-alpine AS build
WORKDIR /source
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts
COPY tsconfig.json ./
COPY scripts scripts
COPY src src
RUN npm run build

# The demo's Secrets Manager, OAuth server and backend, for docker compose only.
FROM build AS stand-ins
COPY demo demo
USER 1001:1001
ENTRYPOINT ["node", "--import", "tsx", "demo/compose/stand-ins.ts"]

FROM node:24-alpine
WORKDIR /app
# The production dependencies are bundled into dist, so there is no node_modules.
COPY --from=build /source/package.json ./
COPY --from=build /source/dist dist
# The first link is the Go proxy's path, which existing manifests may name.
RUN ln -s /app/dist/main.js /app/secrets-management-proxy \
 && ln -s /app/dist/main.js /usr/local/bin/secrets-proxy
USER 1001:1001
EXPOSE 5353
# Every interface, for kubelet's probes. allowed_clients still keeps other pods from proxying.
ENTRYPOINT ["/app/secrets-management-proxy", "--bind-addr=:5353"]
