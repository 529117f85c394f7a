# The two images must be of the same Debian release, since the binary is linked against its C library.
ARG BUILD_IMAGE=docker.io/library/rust:1.95-bookworm
# The C library and CA certificates, with no shell or package manager.
ARG BASE_IMAGE=gcr.io/distroless/cc-debian12:nonroot

FROM $BUILD_IMAGE AS build
# What `lintel version` shows, such as a commit.
ARG LINTEL_REVISION
# `quick` builds much sooner and runs a little slower.
ARG PROFILE=release
WORKDIR /source
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry --mount=type=cache,target=/target \
    cargo install --locked --path . --profile "$PROFILE" --target-dir /target --root /out

FROM $BASE_IMAGE
COPY --from=build /out/bin/lintel /lintel
USER 65532:65532
# For nodes that give every process huge pages, which would nearly double its memory.
ENV MIMALLOC_ALLOW_THP=0
EXPOSE 8080 8443 9090
ENTRYPOINT ["/lintel"]
CMD ["run"]
