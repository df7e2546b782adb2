FROM python:3.11-slim AS build
RUN python -m venv /opt/turnwatch
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY configs configs
COPY drivers drivers
COPY estimator estimator
COPY hil hil
COPY service service
ARG EXTRAS=metrics,can,serial
RUN /opt/turnwatch/bin/pip install --no-cache-dir --constraint constraints.txt ".[${EXTRAS}]"

FROM python:3.11-slim
RUN useradd --system --uid 10001 --no-create-home turnwatch \
    && install -d -o turnwatch -g turnwatch /var/lib/turnwatch /var/cache/turnwatch
COPY --from=build /opt/turnwatch /opt/turnwatch
ENV PATH=/opt/turnwatch/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/turnwatch \
    STATE_DIRECTORY=/var/lib/turnwatch
USER 10001
WORKDIR /var/lib/turnwatch
VOLUME /var/lib/turnwatch /var/cache/turnwatch
# The first start on a new processor compiles the kernels into the cache.
HEALTHCHECK --interval=10s --timeout=10s --start-period=180s \
    CMD turnwatch health --config /etc/turnwatch/drive.toml || exit 1
ENTRYPOINT ["turnwatch"]
CMD ["run", "--config", "/etc/turnwatch/drive.toml"]
