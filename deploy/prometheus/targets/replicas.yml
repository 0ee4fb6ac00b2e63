- labels: {job: dca-scheduler}
  targets: ["scheduler:9464", "replica-1:9464", "replica-2:9464", "replica-3:9464"]
- labels: {job: dca-sim}
  targets: ["cell:9465", "nr-cell:9465", "balanced-cell:9465"]
