# raytl run eyes --data PATH/TO/eyes
title: "eyes: open against closed"
data:
  pattern: s{subject}_{label}_{trial}.edf
features: {samples: true}
protocol: cross-subject-pooled
calibration: 20
live: true
methods: [pooled, calibration-only, ensemble, tca, kpca, ms-stm, ms-stm-semi, auto, tangent, ra-mdrm, tsvm, tpt, ms-kpca, ms-tca,
          ms-tsvm, ms-tpt, flada, fine-tune, target-only, source-only, dann, mmd, ada, jda, wganda,
          dgcnn, iag, r2g-stnn, mups, ms-mda, pr-pl]
