# PostgreSQL with PostGIS and dggs: docker build --build-arg PG_MAJOR=17 -t dggs .
ARG PG_MAJOR=17

FROM rust:1.95-slim-bookworm AS rust

FROM postgres:${PG_MAJOR}-bookworm AS build
ENV RUSTUP_HOME=/usr/local/rustup CARGO_HOME=/usr/local/cargo PATH=/usr/local/cargo/bin:$PATH
COPY --from=rust /usr/local/rustup /usr/local/rustup
COPY --from=rust /usr/local/cargo /usr/local/cargo
COPY . /dggs
RUN /dggs/scripts/image.sh build "$PG_MAJOR" /packages

FROM postgres:${PG_MAJOR}-bookworm
COPY --from=build /dggs/scripts/image.sh /packages/*.deb /tmp/dggs/
RUN /tmp/dggs/image.sh install /tmp/dggs && rm -r /tmp/dggs
