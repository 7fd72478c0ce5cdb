# raytl run eegmat --data PATH/TO/eegmat        (`raytl download eegmat` gets the files)
title: "eegmat: rest against mental arithmetic"
data:
  pattern: Subject{subject}_{label}.edf
class_names: {1: rest, 2: arithmetic}
features: {samples: true}
protocol: cross-subject-pooled
calibration: 20
live: true
methods: [pooled, calibration-only, ensemble, tca, kpca, ms-stm, ms-stm-semi, auto, tangent, ra-mdrm, tsvm, tpt, ms-kpca, ms-tca,
          ms-tsvm, ms-tpt, flada, fine-tune, target-only, source-only, dann, mmd, ada, jda, wganda,
          dgcnn, iag, r2g-stnn, mups, ms-mda, pr-pl]
