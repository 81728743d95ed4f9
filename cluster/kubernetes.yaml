# A scheduler, eight workers and a job that solves. The image must have dlp-solver[s3] installed.
#
#     sh cluster/certificates.sh keys
#     kubectl create secret generic dlp-tls --from-file=keys
#     kubectl create secret generic dlp-store --from-env-file=aws.env
#     kubectl apply -f cluster/kubernetes.yaml && kubectl logs -f job/dlp-solve
apiVersion: v1
kind: ConfigMap
metadata: {name: dlp-dask}
data:
  dask.yaml: |
    dlp: {cluster-wait: 10 minutes}  # while pods are placed
    distributed:
      comm:
        require-encryption: true
        default-scheme: tls
        tls:
          ca-file: /tls/ca.pem
          scheduler: {cert: /tls/cert.pem, key: /tls/key.pem}
          worker: {cert: /tls/cert.pem, key: /tls/key.pem}
          client: {cert: /tls/cert.pem, key: /tls/key.pem}
---
apiVersion: v1
kind: Service  # within the cluster only: never a LoadBalancer or a NodePort
metadata: {name: dlp-scheduler}
spec:
  selector: {app: dlp-scheduler}
  ports: [{port: 8786}]
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: dlp-scheduler}
spec:
  selector: {matchLabels: {app: dlp-scheduler}}
  template:
    metadata: {labels: {app: dlp-scheduler}}
    spec:
      containers:
        - name: scheduler
          image: your-registry/dlp:latest
          command: [dask, scheduler, --protocol=tls, --port=8786, "--dashboard-address=127.0.0.1:0"]
          volumeMounts: [{name: tls, mountPath: /tls}, {name: dask, mountPath: /etc/dask}]
      volumes:
        - {name: tls, secret: {secretName: dlp-tls}}
        - {name: dask, configMap: {name: dlp-dask}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: dlp-worker}
spec:
  replicas: 8
  selector: {matchLabels: {app: dlp-worker}}
  template:
    metadata: {labels: {app: dlp-worker}}
    spec:
      # Compiled code is for one model of CPU. If the image was built on the nodes' own, put
      # `RUN dlp compile` in it, and drop this container and NUMBA_CACHE_DIR.
      initContainers:
        - name: compile
          image: your-registry/dlp:latest
          command: [dlp, compile]
          env: [{name: NUMBA_CACHE_DIR, value: /scratch/numba}]
          volumeMounts: [{name: scratch, mountPath: /scratch}]
      containers:
        - name: worker
          image: your-registry/dlp:latest
          command:
            - dask
            - worker
            - tls://dlp-scheduler:8786
            - --nthreads=4
            - --local-directory=/scratch
            - --dashboard-address=127.0.0.1:0
          resources: {limits: {cpu: "4", memory: 16Gi}}  # dlp keeps to 70% of it
          env: [{name: NUMBA_CACHE_DIR, value: /scratch/numba}]
          envFrom: [{secretRef: {name: dlp-store}}]
          volumeMounts:
            - {name: tls, mountPath: /tls}
            - {name: dask, mountPath: /etc/dask}
            - {name: scratch, mountPath: /scratch}
      volumes:
        - {name: tls, secret: {secretName: dlp-tls}}
        - {name: dask, configMap: {name: dlp-dask}}
        - {name: scratch, emptyDir: {}}
---
apiVersion: batch/v1
kind: Job
metadata: {name: dlp-solve}
spec:
  # The first rule that matches decides. Any other failure is run again, from the checkpoint: a
  # driver that was killed, or exit code 2, which a lost scheduler or store shares with bad input.
  backoffLimit: 3
  podFailurePolicy:  # needs Kubernetes 1.26
    rules:
      # An evicted driver saves its point, and ends with code 1 too, as `interrupted`.
      - action: Ignore
        onPodConditions: [{type: DisruptionTarget, status: "True"}]
      # The solve has ended with a status, such as `infeasible`, and would end so again.
      - action: FailJob
        onExitCodes: {containerName: driver, operator: In, values: [1]}
  template:
    spec:
      restartPolicy: Never
      terminationGracePeriodSeconds: 300  # to end a pass, and to save
      containers:
        - name: driver
          image: your-registry/dlp:latest
          command:
            - dlp
            - solve
            - s3://your-bucket/lp.zarr
            - --scheduler=tls://dlp-scheduler:8786
            - --checkpoint=s3://your-bucket/checkpoint.zarr
            - --output=s3://your-bucket/solution.zarr
          # dlp keeps to 70% of it. `dlp info` shows how much of that the Newton system needs.
          resources: {limits: {cpu: "2", memory: 8Gi}}
          envFrom: [{secretRef: {name: dlp-store}}]
          volumeMounts: [{name: tls, mountPath: /tls}, {name: dask, mountPath: /etc/dask}]
      volumes:
        - {name: tls, secret: {secretName: dlp-tls}}
        - {name: dask, configMap: {name: dlp-dask}}
