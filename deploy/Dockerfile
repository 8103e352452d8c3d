# Unlike the slim image, this has a C compiler for the speed-ups.
FROM python:3.11 AS build
COPY . /source
RUN python -m venv /opt/indexfeed \
    && /opt/indexfeed/bin/pip install --no-cache-dir --constraint /source/constraints.txt "/source[parquet]"

FROM python:3.11-slim
COPY --from=build /opt/indexfeed /opt/indexfeed
# A new volume takes its owner from the folder that it is mounted on.
RUN install --directory --owner 10001 --group 10001 /data /keys
ENV PATH=/opt/indexfeed/bin:$PATH INDEXFEED_DATA=/data
USER 10001:10001
WORKDIR /data
EXPOSE 8400
ENTRYPOINT ["indexfeed"]
CMD ["serve", "--host", "0.0.0.0"]
