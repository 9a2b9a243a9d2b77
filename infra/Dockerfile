FROM python:3.11-slim AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/compledger && /opt/compledger/bin/pip install --no-cache-dir -c constraints.txt .

FROM python:3.11-slim
# Without zone data, TZ would be ignored and the business date would change at midnight UTC.
RUN apt-get update && apt-get install -y --no-install-recommends tzdata && rm -rf /var/lib/apt/lists/*
RUN useradd --create-home --uid 10001 compledger
COPY --from=build /opt/compledger /opt/compledger
COPY infra/monthly.py /opt/compledger/monthly.py
RUN chmod a+r /opt/compledger/monthly.py
USER 10001
WORKDIR /home/compledger
# Inside a container, metrics must listen beyond loopback to be scraped. Compose publishes them on the host's only.
ENV PATH=/opt/compledger/bin:$PATH COMPLEDGER_METRICS_HOST=0.0.0.0 COMPLEDGER_METRICS_PORT=9464
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:9464/readyz', timeout=4)"]
ENTRYPOINT ["compledger"]
CMD ["worker"]
