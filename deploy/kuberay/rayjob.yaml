# One command on a cluster that grows from no workers, and is deleted afterwards. docs/cluster.md has the steps.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: raytl
spec:
  entrypoint: >-
    python /opt/raytl/jobs/evaluate.py s3://BUCKET/store --out s3://BUCKET/run
    --method ensemble,ms-stm,flada --calibration 20
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 600
  rayClusterSpec:
    rayVersion: 2.61.0 # as in the Dockerfile
    authOptions: {mode: token}
    enableInTreeAutoscaling: true
    autoscalerOptions: {idleTimeoutSeconds: 180}
    headGroupSpec:
      rayStartParams: {num-cpus: "0"} # its CPUs serve the driver
      template:
        spec:
          containers:
            - name: ray-head
              image: REGISTRY/raytl:cpu
              envFrom: &s3 [{secretRef: {name: raytl-s3}}]
              resources: {limits: {cpu: "2", memory: 8Gi}}
    workerGroupSpecs:
      - groupName: cpu
        replicas: 0
        minReplicas: 0
        maxReplicas: 8
        # Work that needs no GPU asks for this resource, and so never starts a GPU pod.
        rayStartParams: {resources: '"{\"no_gpu\": 1}"'}
        template:
          spec:
            containers:
              - name: ray-worker
                image: REGISTRY/raytl:cpu
                envFrom: *s3
                resources: {limits: {cpu: "8", memory: 16Gi}}
      - groupName: gpu
        replicas: 0
        minReplicas: 0
        maxReplicas: 2
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: ray-worker
                image: REGISTRY/raytl:cuda
                envFrom: *s3
                resources: {limits: {cpu: "4", memory: 16Gi, nvidia.com/gpu: "1"}}
