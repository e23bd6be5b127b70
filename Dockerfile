# docker build -t looplab . && docker run -p 8080:8080 -v looplab:/var/lib/looplab looplab
# The first start prints the admin's token. See docs/install.md.

FROM debian:12-slim AS build
RUN apt-get update && apt-get install -y --no-install-recommends make
WORKDIR /src
COPY . .
RUN make deb && mv build/looplab_*.deb /looplab.deb

# The package brings the libraries that the program was linked with, so no list is kept here.
FROM debian:12-slim
COPY --from=build /looplab.deb /tmp/looplab.deb
# A fixed id keeps a volume readable from one image to the next.
RUN groupadd --gid 10001 looplab \
    && useradd --uid 10001 --gid looplab --home-dir /var/lib/looplab --shell /usr/sbin/nologin looplab \
    && apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends /tmp/looplab.deb ca-certificates curl \
    && rm -rf /tmp/looplab.deb /var/lib/apt/lists/*
ENV LOOPLAB_HOST=0.0.0.0 LOOPLAB_PORT=8080 LOOPLAB_DATA=/var/lib/looplab
USER 10001:10001
WORKDIR /var/lib/looplab
VOLUME /var/lib/looplab
EXPOSE 8080
# The certificate, if there is one, is not made out to 127.0.0.1.
HEALTHCHECK --interval=30s --timeout=5s --start-period=10s \
    CMD curl -fsSk --noproxy '*' "http${LOOPLAB_TLS_KEY:+s}://127.0.0.1:$LOOPLAB_PORT/v1/health" || exit 1
ENTRYPOINT ["looplab"]
CMD ["serve"]
