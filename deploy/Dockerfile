FROM python:3.11-slim
COPY . /source
RUN pip install --no-cache-dir --constraint /source/constraints.txt /source \
    && rm -rf /source \
    && useradd --system --uid 10001 --create-home --home-dir /data indexfeed
USER 10001
WORKDIR /data
ENTRYPOINT ["indexfeed"]
CMD ["serve"]
