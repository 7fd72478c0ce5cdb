# raytl run ssvep --data PATH/TO/manifest.csv
title: "ssvep: rest and three flicker rates"
data:
  unit: mV
features:
  bands: {f13: [12, 14], f17: [16, 18], f21: [20, 22], h26: [25, 27], h34: [33, 35], h42: [41, 43]}
  window: 2
  step: 1
  samples: true
protocol: cross-subject-pooled
calibration: 4
live: true
methods: [pooled, calibration-only, ensemble, tca, kpca, ms-stm, ms-stm-semi, auto, tangent, ra-mdrm, tsvm, tpt, ms-kpca, ms-tca,
          ms-tsvm, ms-tpt, flada, fine-tune, target-only, source-only, dann, mmd, ada, jda, wganda,
          dgcnn, iag, r2g-stnn, mups, ms-mda, pr-pl]
