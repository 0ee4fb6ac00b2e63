FROM python:3.12.8-slim-bookworm

WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY proto proto
COPY service service
COPY sim_client sim_client
RUN pip install --no-cache-dir -c constraints.txt .

# Kernels for `generic` run on any CPU; docs/deployment.md has a faster choice.
ARG KERNEL_CPU=generic
ENV DCA_LISTEN=0.0.0.0:50051 \
    DCA_METRICS_LISTEN=0.0.0.0:9464 \
    NUMBA_CACHE_DIR=/var/cache/dca \
    NUMBA_CPU_NAME=$KERNEL_CPU \
    NUMBA_CPU_FEATURES="" \
    MPLCONFIGDIR=/tmp/matplotlib
RUN useradd --uid 10001 dca && install -d -o dca /var/cache/dca
USER 10001
RUN dca-scheduler --compile-only

WORKDIR /tmp
EXPOSE 50051 9464
CMD ["dca-scheduler"]
