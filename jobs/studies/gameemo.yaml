# raytl run jobs/studies/gameemo.yaml --data PATH/TO/bandpower.csv
title: "gameemo: four games"
data:
  subject_column: SUBJECT
  label_column: GAME
  ignore_columns: [WINDOW_INDEX]
  log: true
calibration: 6
methods: [pooled, calibration-only, ensemble, tca, kpca, ms-stm, ms-stm-semi, auto, tsvm, tpt, ms-kpca, ms-tca, ms-tsvm,
          ms-tpt, flada, fine-tune, target-only, source-only, dann, mmd, ada, jda, wganda,
          wganda-unadapted: {method: wganda, params: {steps: 0}}]
sweeps:
  - {vary: calibration, values: [1, 2, 4, 6], methods: [calibration-only, ms-stm, auto]}
