# One distlm run on a Ray cluster of its own, for KubeRay 1.6 or later.
# Replace each CHANGE-ME, then: kubectl apply -f deploy/rayjob.yaml
apiVersion: v1
kind: ServiceAccount
metadata:
  name: distlm
---
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: distlm
spec:
  # A shell reads this, so quote any glob.
  entrypoint: >-
    distlm cluster s3://CHANGE-ME-bucket/input/ -k 8 -o s3://CHANGE-ME-bucket/run1
    --scratch /scratch
  # Each retry gets a new cluster, where the same command continues from its checkpoint.
  backoffLimit: 3
  shutdownAfterJobFinishes: true
  # Time to read Ray's own logs before the cluster goes.
  ttlSecondsAfterFinished: 120
  # The job starts once every pod is ready. Without spot capacity that would be never.
  preRunningDeadlineSeconds: 1800

  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions:
      mode: token

    headGroupSpec:
      rayStartParams:
        # Keeps shards off the head, where they could take the driver's memory.
        num-cpus: "0"
        disable-usage-stats: "true"
      template:
        metadata:
          annotations: &do-not-evict
            cluster-autoscaler.kubernetes.io/safe-to-evict: "false"
            karpenter.sh/do-not-disrupt: "true"
        spec:
          serviceAccountName: distlm
          # Losing the head costs a retry. NotIn also accepts a node that lacks the label.
          affinity: &on-demand
            nodeAffinity:
              requiredDuringSchedulingIgnoredDuringExecution:
                nodeSelectorTerms:
                  - matchExpressions:
                      - {key: eks.amazonaws.com/capacityType, operator: NotIn, values: [SPOT]}
                      - {key: karpenter.sh/capacity-type, operator: NotIn, values: [spot]}
                      - {key: cloud.google.com/gke-spot, operator: NotIn, values: ["true"]}
          containers:
            - name: ray-head
              image: &image CHANGE-ME-registry/distlm:CHANGE-ME-tag
              env: &env
                - {name: RAY_USAGE_STATS_ENABLED, value: "0"}
              # Optional, because a role bound to the service account needs no keys.
              envFrom: &credentials
                - secretRef: {name: distlm-s3, optional: true}
              resources:
                requests: {cpu: "2", memory: 8Gi}
                limits: {cpu: "2", memory: 8Gi}
              volumeMounts: &mounts
                - {name: scratch, mountPath: /scratch}
          volumes: &volumes
            - name: scratch
              emptyDir: {}

    workerGroupSpecs:
      - groupName: spot
        # A fixed size, since the cluster serves this one job. KubeRay replaces lost pods.
        replicas: 4
        minReplicas: 4
        maxReplicas: 4
        rayStartParams: {}
        template:
          spec:
            serviceAccountName: distlm
            # A worker holds nothing that cannot be rebuilt.
            terminationGracePeriodSeconds: 10
            # Preferred and not required, so that a cluster with no spot nodes still runs the job.
            affinity:
              nodeAffinity:
                preferredDuringSchedulingIgnoredDuringExecution:
                  - weight: 100
                    preference:
                      matchExpressions:
                        - {key: eks.amazonaws.com/capacityType, operator: In, values: [SPOT]}
                  - weight: 100
                    preference:
                      matchExpressions:
                        - {key: karpenter.sh/capacity-type, operator: In, values: [spot]}
                  - weight: 100
                    preference:
                      matchExpressions:
                        - {key: cloud.google.com/gke-spot, operator: In, values: ["true"]}
            tolerations:
              - {key: cloud.google.com/gke-spot, operator: Exists, effect: NoSchedule}
              - {key: kubernetes.azure.com/scalesetpriority, operator: Exists, effect: NoSchedule}
            containers:
              - name: ray-worker
                image: *image
                env: *env
                envFrom: *credentials
                # distlm spills according to the memory limit, so all of it must really be there.
                resources:
                  requests: {cpu: "7", memory: 26Gi, ephemeral-storage: 50Gi}
                  limits: {cpu: "7", memory: 26Gi}
                volumeMounts: *mounts
            volumes: *volumes

  # The default submitter could land on a spot node, and would lack the account's pull secrets.
  submitterPodTemplate:
    metadata:
      annotations: *do-not-evict
    spec:
      serviceAccountName: distlm
      restartPolicy: Never
      affinity: *on-demand
      containers:
        - name: ray-job-submitter
          image: *image
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {cpu: "1", memory: 1Gi}
