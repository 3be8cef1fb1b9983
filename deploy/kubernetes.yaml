# A cluster for the dask-kubernetes operator. Put the image that you pushed in place of vasim:latest.
# The secret vasim-store holds the object store's credentials as environment variables.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: vasim
spec:
  worker:
    replicas: 8
    spec:
      containers:
        - name: worker
          image: vasim:latest
          args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "1", --memory-limit, 2GB, --no-dashboard]
          envFrom:
            - secretRef:
                name: vasim-store
          resources:
            requests: { cpu: "1", memory: 2Gi }
            limits: { memory: 2Gi }
  scheduler:
    spec:
      containers:
        - name: scheduler
          image: vasim:latest
          args: [dask, scheduler]
          ports:
            - { name: tcp-comm, containerPort: 8786, protocol: TCP }
            - { name: http-dashboard, containerPort: 8787, protocol: TCP }
          readinessProbe:
            httpGet: { port: http-dashboard, path: /health }
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: vasim
        dask.org/component: scheduler
      ports:
        - { name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP }
        - { name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP }
---
# Whoever reaches the scheduler can run code on it, so only the cluster's own pods and the operator may.
# kubectl port-forward is not affected.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: vasim
spec:
  podSelector:
    matchLabels:
      dask.org/cluster-name: vasim
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              dask.org/cluster-name: vasim
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: dask-operator
