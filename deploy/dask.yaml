# Makes dask's monitors rarer, for a scheduler and workers whose dashboard nobody watches.
# Name this file in the variable DASK_CONFIG. A local cluster has these settings already.
distributed:
  worker:
    profile: { enabled: false }
    memory: { monitor-interval: 500ms }
  admin:
    tick: { interval: 1s }
    system-monitor:
      interval: 5s
      gil: { enabled: false }
