# From the repository's root: docker build -f deploy/Dockerfile -t ohm-stream .
FROM python:3.11 AS build
ENV OHM_COMPILE=yes
COPY pyproject.toml hatch_build.py README.md LICENSE /src/
COPY ohm_stream /src/ohm_stream
RUN python -m venv /opt/ohm-stream && /opt/ohm-stream/bin/pip install --no-cache-dir /src

FROM python:3.11-slim
COPY --from=build /opt/ohm-stream /opt/ohm-stream
RUN useradd --uid 10001 --no-create-home ohm && install -d -o ohm -m 700 /data
# `docker run -p` cannot reach loopback. Off it, `serve` needs a token: set OHM_WRITE_TOKEN_FILE.
ENV PATH=/opt/ohm-stream/bin:$PATH OHM_DATA=/data OHM_HTTP=0.0.0.0:8383
USER 10001
VOLUME /data
EXPOSE 8383
HEALTHCHECK CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8383/healthz')"]
ENTRYPOINT ["ohm-stream"]
CMD ["serve"]
