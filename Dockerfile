FROM python:3.11-slim AS build
COPY . /source
RUN python -m venv /opt/tankscada && /opt/tankscada/bin/pip install --no-cache-dir "/source[postgres,parquet]"

FROM python:3.11-slim
COPY --from=build /opt/tankscada /opt/tankscada
RUN useradd --uid 1000 --create-home tankscada && install -d -o tankscada /data
USER tankscada
ENV PATH=/opt/tankscada/bin:$PATH TANKSCADA_DATA_DIR=/data
VOLUME /data
EXPOSE 4840 8080
HEALTHCHECK --start-period=30s --interval=15s \
  CMD ["python", "-c", "from urllib.request import urlopen; urlopen('http://127.0.0.1:8080/healthz', timeout=5)"]
ENTRYPOINT ["tankscada"]
CMD ["serve", "--host", "0.0.0.0"]
