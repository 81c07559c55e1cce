# Set the brokers below, and the image to one built from deploy/Dockerfile. Credentials, if any, go in a Secret
# named tickvar, with the keys TICKVAR_SASL_USERNAME and TICKVAR_SASL_PASSWORD.
apiVersion: v1
kind: ConfigMap
metadata:
  name: tickvar
data:
  tickvar.toml: |
    brokers = "kafka:9092"
    timezone = "America/New_York"
    levels = [0.99, 0.999]
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: tickvar
spec:
  replicas: 2
  selector:
    matchLabels: {app: tickvar}
  template:
    metadata:
      labels: {app: tickvar}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # their variables would start with TICKVAR_
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: tickvar
          image: tickvar:0.1.0
          args: [serve, --config, /etc/tickvar/tickvar.toml]
          envFrom:
            - secretRef: {name: tickvar, optional: true}
          ports:
            - {name: metrics, containerPort: 9464}
          startupProbe:  # a model other than the default is compiled at the start
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 30
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: "2", memory: 2Gi}
            limits: {memory: 6Gi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/tickvar, readOnly: true}
      volumes:
        - name: config
          configMap: {name: tickvar}
---
# Has one DNS record for each worker, which deploy/prometheus/prometheus.yml scrapes, ready or not.
apiVersion: v1
kind: Service
metadata:
  name: tickvar
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app: tickvar}
  ports:
    - {name: metrics, port: 9464, targetPort: metrics}
