FROM python:3.11-slim

RUN apt-get update && apt-get install -y --no-install-recommends libgomp1 && rm -rf /var/lib/apt/lists/*
WORKDIR /opt/shipcast
COPY requirements.txt .
RUN pip install --no-cache-dir -r requirements.txt
COPY . .
RUN pip install --no-cache-dir --no-deps . \
    && useradd --create-home shipcast \
    && install -d -o shipcast /state /artifacts

USER shipcast
ENV SHIPCAST_HOME=/state NUMBA_CACHE_DIR=/home/shipcast/.numba
CMD ["shipcast", "--help"]
