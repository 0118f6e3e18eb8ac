# From the root of the checkout: docker build -f deploy/Dockerfile -t tailrace .
FROM python:3.11-slim AS build
# Such as "[examples]".
ARG EXTRAS=""
WORKDIR /src
COPY pyproject.toml README.md ./
COPY core core
COPY daemon daemon
RUN python -m venv /opt/tailrace && /opt/tailrace/bin/pip install --no-cache-dir ".${EXTRAS}"

FROM python:3.11-slim
COPY --from=build /opt/tailrace /opt/tailrace
# As process 1, tini reaps the children of simulators that are killed, and passes signals on.
RUN apt-get update && apt-get install -y --no-install-recommends tini \
    && rm -rf /var/lib/apt/lists/*
RUN useradd --uid 10001 --user-group --no-create-home tailrace \
    && install -d -o tailrace -g tailrace /var/cache/tailrace /app
# The solver is compiled at first start, for the processor it finds, and kept in this cache.
ENV PATH=/opt/tailrace/bin:$PATH NUMBA_CACHE_DIR=/var/cache/tailrace
# Numeric, so that Kubernetes can check runAsNonRoot.
USER 10001:10001
# Simulators are imported from here.
WORKDIR /app
EXPOSE 9464
ENTRYPOINT ["tini", "--", "tailrace"]
CMD ["--help"]
