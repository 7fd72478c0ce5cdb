# raytl run gameemo-arousal --data PATH/TO/bandpower.csv
title: "gameemo, arousal: boring and calm against horror and funny"
data:
  subject_column: SUBJECT
  label_column: GAME
  ignore_columns: [WINDOW_INDEX]
  log: true
  subjects: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14]  # 15 to 18 are near copies of 1 to 4
features: {window: 12}
label: low=1,2;high=3,4  # one game of each class calibrates, and the other is the test
protocol: cross-subject-pooled
calibration: 6
live: true
methods: [pooled, calibration-only, ensemble, tca, kpca, ms-stm, ms-stm-semi, auto, flada, jda, wganda]
