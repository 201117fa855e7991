# From the root of the repository: docker build -f deploy/docker/Dockerfile -t bftlog .

FROM rust:1.95-bookworm AS build
WORKDIR /source
# With .cargo/config.toml, without which the AVX-512 back end for signatures is left out.
COPY . .
RUN cargo build --release --locked --package bftlog

FROM debian:bookworm-slim
# `bftlog git export` and `git import` run git.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends git \
    && rm -rf /var/lib/apt/lists/*
RUN useradd --uid 7654 --user-group --home-dir /var/lib/bftlog --no-create-home bftlog \
    && install -d -o bftlog -g bftlog -m 700 /var/lib/bftlog
COPY --from=build /source/target/release/bftlog /usr/bin/bftlog
COPY LICENSE-APACHE LICENSE-MIT /usr/share/doc/bftlog/
USER 7654:7654
ENV BFTLOG_HOME=/var/lib/bftlog
VOLUME /var/lib/bftlog
EXPOSE 7654/tcp 7654/udp
HEALTHCHECK --interval=10s --start-period=30s CMD ["bftlog", "status"]
ENTRYPOINT ["bftlog"]
CMD ["run"]
