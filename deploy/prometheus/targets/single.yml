- labels: {job: dca-scheduler}
  targets: ["scheduler:9464"]
- labels: {job: dca-sim}
  targets: ["cell:9465", "nr-cell:9465"]
