# quantile-forest has no wheel for Linux on arm64, so the packages are installed in a stage that has a compiler.
FROM python:3.11-slim AS build

RUN apt-get update && apt-get install -y --no-install-recommends g++ && python -m venv /opt/venv
WORKDIR /opt/shipcast
COPY requirements.txt .
RUN /opt/venv/bin/pip install --no-cache-dir -r requirements.txt
COPY . .
RUN /opt/venv/bin/pip install --no-cache-dir --no-deps .

FROM python:3.11-slim

RUN apt-get update && apt-get install -y --no-install-recommends libgomp1 && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home shipcast \
    && install -d -o shipcast /state /artifacts
COPY --from=build /opt/venv /opt/venv
WORKDIR /opt/shipcast
COPY . .

USER shipcast
ENV PATH=/opt/venv/bin:$PATH SHIPCAST_HOME=/state NUMBA_CACHE_DIR=/state/numba
CMD ["shipcast", "--help"]
