# podman build --format docker --tag vibgate .     (only Docker's image format holds a health check)
# docs/reference/service.md says how to run it.
ARG BASE=debian:bookworm-slim
ARG EXTRAS=modbus

FROM ${BASE} AS system
RUN apt-get update \
    && apt-get install --yes --no-install-recommends python3 libportaudio2 ca-certificates \
    && rm -rf /var/lib/apt/lists/*

FROM system AS build
ARG EXTRAS
RUN apt-get update && apt-get install --yes --no-install-recommends python3-venv
COPY . /source
RUN python3 -m venv /opt/vibgate \
    && /opt/vibgate/bin/pip install --no-cache-dir --disable-pip-version-check "/source${EXTRAS:+[$EXTRAS]}"

FROM system
ARG EXTRAS
COPY --from=build /opt/vibgate /opt/vibgate
# The user's number is fixed, so that a later image can read the same volume.
RUN useradd --uid 8750 --user-group --no-create-home --shell /usr/sbin/nologin vibgate \
    && install --directory --owner vibgate --group vibgate --mode 700 /var/lib/vibgate
ENV PATH=/opt/vibgate/bin:/usr/bin:/bin STATE_DIRECTORY=/var/lib/vibgate OPENBLAS_NUM_THREADS=1 ORT_DISABLE_TELEMETRY=1
# For the advice on a missing extra.
ENV VIBGATE_IMAGE_EXTRAS=${EXTRAS}
USER vibgate
VOLUME /var/lib/vibgate
HEALTHCHECK --interval=30s --timeout=20s --start-period=60s \
    CMD ["vibgate", "status", "--check", "-c", "/etc/vibgate/config.yaml"]
ENTRYPOINT ["vibgate"]
CMD ["run", "-c", "/etc/vibgate/config.yaml"]
