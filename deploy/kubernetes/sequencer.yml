# One sequences and one stands by. On SIGTERM it leaves its group, so the other takes over at once.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: indexfeed-sequencer
spec:
  replicas: 2
  selector:
    matchLabels: {app: indexfeed, role: sequencer}
  template:
    metadata:
      labels: {app: indexfeed, role: sequencer}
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
          labelSelector: {matchLabels: {app: indexfeed, role: sequencer}}
      containers:
        - name: indexfeed
          image: indexfeed
          args: [serve, --role, sequencer]
          envFrom: [{configMapRef: {name: indexfeed}}]
          ports: [{name: http, containerPort: 8400}]
          startupProbe: {httpGet: {path: /healthz, port: http}, periodSeconds: 2, failureThreshold: 30}
          livenessProbe: {httpGet: {path: /healthz, port: http}, timeoutSeconds: 10, failureThreshold: 6}
          readinessProbe: {httpGet: {path: /readyz, port: http}, periodSeconds: 5, timeoutSeconds: 5}
          resources: {requests: {cpu: "1", memory: 512Mi}, limits: {memory: 1Gi}}
          securityContext: {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}
          volumeMounts:
            - {name: secrets, mountPath: /secrets, readOnly: true}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - {name: secrets, secret: {secretName: indexfeed}}
        - {name: scratch, emptyDir: {}}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: indexfeed-sequencer
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: indexfeed, role: sequencer}
