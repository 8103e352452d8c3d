# Each keeps its index of the outputs on its own volume, to be ready soon after a restart.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: indexfeed-api
spec:
  replicas: 2
  serviceName: indexfeed-api
  podManagementPolicy: Parallel
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources: {requests: {storage: 20Gi}}
  selector:
    matchLabels: {app: indexfeed, role: api}
  template:
    metadata:
      labels: {app: indexfeed, role: api}
    spec:
      # Otherwise Kubernetes sets INDEXFEED_PORT, for the Service of that name.
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 40
      securityContext: {runAsNonRoot: true, runAsUser: 10001, fsGroup: 10001, seccompProfile: {type: RuntimeDefault}}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector: {matchLabels: {app: indexfeed, role: api}}
      containers:
        - name: indexfeed
          image: indexfeed
          args: [serve, --role, api]
          envFrom: [{configMapRef: {name: indexfeed}}]
          ports: [{name: http, containerPort: 8400}]
          startupProbe: {httpGet: {path: /healthz, port: http}, periodSeconds: 2, failureThreshold: 30}
          livenessProbe: {httpGet: {path: /healthz, port: http}, timeoutSeconds: 10, failureThreshold: 6}
          readinessProbe: {httpGet: {path: /readyz, port: http}, periodSeconds: 5, timeoutSeconds: 5}
          # Time to leave the Service before SIGTERM ends the streams, which then resume on another pod.
          lifecycle: {preStop: {exec: {command: [sleep, "5"]}}}
          resources: {requests: {cpu: 500m, memory: 512Mi}, limits: {memory: 2Gi}}
          securityContext: {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}
          volumeMounts:
            - {name: secrets, mountPath: /secrets, readOnly: true}
            - {name: scratch, mountPath: /tmp}
            - {name: data, mountPath: /data}
      volumes:
        - {name: secrets, secret: {secretName: indexfeed}}
        - {name: scratch, emptyDir: {}}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: indexfeed-api
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: indexfeed, role: api}
---
apiVersion: v1
kind: Service
metadata:
  name: indexfeed-api
spec:
  selector: {app: indexfeed, role: api}
  ports: [{name: http, port: 8400, targetPort: http}]
