# A cluster on one machine. Its network is internal and publishes no port, so only these containers reach the scheduler.
x-vasim: &vasim
  image: vasim
  pull_policy: never  # A registry's image of this name would be somebody else's.
  networks: [cluster]
  volumes:
    - cubes:/cubes

services:
  scheduler:
    <<: *vasim
    build:  # Here alone, so that the one image is built once.
      context: ..
      dockerfile: deploy/Dockerfile
    command: [dask, scheduler, --host, scheduler, --port, "8786", --no-dashboard, --dashboard-address, "127.0.0.1:8787"]
  worker:
    <<: *vasim
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --no-dashboard]
    depends_on: [scheduler]
    deploy:
      replicas: 2
  client:
    <<: *vasim
    entrypoint: [vasim]
    profiles: [client]
    volumes:
      - cubes:/cubes
      - ${STUDIES:-../scenarios}:/studies:ro

networks:
  cluster:
    internal: true

volumes:
  cubes:
