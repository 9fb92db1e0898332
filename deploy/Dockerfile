# From the top of a clone:  docker build -f deploy/Dockerfile -t sattorrent .
# It has not been tested on a container engine.
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -ldflags=-s -o /out/sattorrent ./cmd/sattorrent \
 && mkdir -p /out/state /out/data && mkdir -m 1777 /out/tmp

# There is no shell, and so no --on-complete.
FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build --chown=65532:65532 /out/ /
USER 65532:65532
ENV XDG_STATE_HOME=/state
WORKDIR /data
VOLUME /state
ENTRYPOINT ["/sattorrent"]
