# raytl run jobs/studies/muse.yaml --data PATH/TO/muse
title: "muse: relaxed, neutral and concentrating"
data:
  pattern: subject{subject}-{label}-{trial}.csv
calibration: 20
methods: [pooled, calibration-only, ensemble, tca, kpca, ms-stm, ms-stm-semi, auto, tsvm, tpt, ms-kpca, ms-tca, ms-tsvm,
          ms-tpt, flada, fine-tune, target-only, source-only, dann, mmd, ada, jda, wganda,
          wganda-unadapted: {method: wganda, params: {steps: 0}}]
sweeps:
  - {vary: calibration, values: [2, 5, 10, 20], methods: [calibration-only, ms-stm, auto]}
