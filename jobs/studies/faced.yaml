# raytl download faced
# raytl run faced        (add --set label=polarity --out DIR for negative, neutral and positive)
title: "FACED: emotions evoked by 28 clips"
features:  # the publisher's bands, which end below the mains
  bands: {delta: [1, 4], theta: [4, 8], alpha: [8, 14], beta: [14, 30], gamma: [30, 47]}
  notch: 50
calibration: 20
live: true
methods:
  pooled:
  calibration-only:
  ensemble:
  tca: {params: {max_samples: 5000}}  # as many source windows as its paper draws
  kpca: {params: {max_samples: 5000}}
  ms-stm:
  wganda:
  jda:
  flada:
  auto:
