# One image for the scheduler, the workers and the client, so that all run the same vasim.
# From the root of the checkout: docker build -f deploy/Dockerfile -t vasim .
FROM python:3.11-slim
COPY pyproject.toml constraints.txt README.md /source/
COPY vasim /source/vasim
COPY scenarios /source/scenarios
RUN pip install --no-cache-dir --constraint /source/constraints.txt "/source[s3]" \
    && useradd --create-home vasim \
    && install --directory --owner vasim /cubes
COPY deploy/dask.yaml /etc/dask/
USER vasim
WORKDIR /cubes
CMD ["vasim", "--help"]
