# From the project's root: docker build -f deploy/Dockerfile -t pepstream .
FROM python:3.11-slim AS build
COPY pyproject.toml README.md LICENSE /source/
COPY engine /source/engine
COPY adapters /source/adapters
COPY service /source/service
RUN python -m venv /opt/pepstream && /opt/pepstream/bin/pip install --no-cache-dir "/source[notify]"

FROM python:3.11-slim
COPY --from=build /opt/pepstream /opt/pepstream
# A new volume takes its owner from the image. 65534 is "nobody", as whom Prometheus's image reads the token.
RUN install -d -o 65534 -g 65534 -m 0700 /data /cache /keys /token
ENV PATH=/opt/pepstream/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    PEPSTREAM_CACHE_DIR=/cache/index \
    NUMBA_CACHE_DIR=/cache/numba
USER 65534:65534
VOLUME ["/data", "/cache"]
EXPOSE 5750 5751 5752
HEALTHCHECK --start-period=10m CMD ["python", "-c", "import urllib.request as web; web.urlopen(web.Request('http://127.0.0.1:5752/readyz', headers={'Authorization': 'Bearer ' + open('/keys/token').read().strip()}))"]
ENTRYPOINT ["pepstream"]
CMD ["serve", "--config", "/config/pepstream.toml", "--data-dir", "/data", "--keys", "/keys", \
     "--scans", "tcp://0.0.0.0:5750", "--events", "tcp://0.0.0.0:5751", "--http", "0.0.0.0:5752", \
     "--http-host", "pepstream"]
