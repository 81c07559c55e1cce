# From the repository's root: docker build -f deploy/Dockerfile -t tickvar .
FROM python:3.11-slim

# Kernels are compiled for any processor, or each machine that runs the image would compile its own.
ENV TICKVAR_CACHE=/var/cache/tickvar NUMBA_CPU_NAME=generic PYTHONUNBUFFERED=1

COPY pyproject.toml README.md LICENSE /src/
COPY tickvar /src/tickvar
RUN pip install --no-cache-dir "/src[confluent]" \
    && useradd --uid 10001 --create-home tickvar \
    && install -d -o tickvar -m 0700 "$TICKVAR_CACHE"
COPY deploy/feed.py /opt/feed.py

USER 10001
# The demo fits and runs the default model, with a horizon and a portfolio, which compiles all that the service needs.
RUN tickvar demo --days 4 --speed 0

ENV TICKVAR_METRICS_HOST=0.0.0.0
EXPOSE 9464
HEALTHCHECK --start-period=60s CMD ["python", "-c", "import urllib.request as u; u.urlopen('http://127.0.0.1:9464/healthz')"]
ENTRYPOINT ["tickvar"]
CMD ["serve"]
