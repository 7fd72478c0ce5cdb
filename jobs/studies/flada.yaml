# raytl run flada --data PATH/TO/SEED        (or DEAP)
title: Few-label adversarial domain adaptation
features:
  bands: {delta: [1, 4], theta: [4, 8], alpha: [8, 15], beta: [15, 30], gamma: [30, 50]}

methods:
  source-only:
  dann:
  flada:
  one-source: {method: flada, params: {n_sources: 1}}

variants:
  seed:
    title: Few-label adversarial domain adaptation on SEED
    calibration: 80
    smooth: trial:lds
    methods:
      source-only: &seed {params: {preset: seed}}
      dann: *seed
      flada: *seed
      one-source: *seed
      four-groups: {method: flada, params: {preset: seed, groups: 4}}
      agitated: {method: flada, params: {preset: seed, agitation: 0.1}}
      ms-stm:
      dgcnn:
      iag:
      r2g-stnn: {params: {widths: [100, 150, 200, 250]}}
    sweeps:
      - title: Sources
        vary: [flada.n_sources, four-groups.n_sources, agitated.n_sources]
        values: [1, 3, 5, 7, 8, 9, 14]
      - {title: Alpha, vary: flada.alpha, values: &alphas [0, 0.1, 0.3, 0.5, 0.7, 0.9]}
      - title: Calibration
        vary: calibration  # per class; the paper counts all three classes, up to 240
        values: [10, 20, 30, 40, 60, 80]
        methods: [flada]
      - title: Single sources
        vary: protocol
        values: [one-to-one]
        methods: [flada]
        against: [flada, one-source]
      - title: Depth
        vary: flada.encoder  # the paper gives the widths of three and of six layers, and not of five
        values: [[256, 128, 64], [256, 186, 124, 96, 64], [256, 225, 186, 124, 96, 64]]
      - {title: Discriminator rate, vary: flada.discriminator_learning_rate, values: [0.001], against: [flada]}
      - {title: Discriminator batch, vary: flada.discriminator_batch_size, values: [120], against: [flada]}
      - {title: Fusion, vary: flada.fusion, values: [equal, geometric, arithmetic]}
    published:
      source: Wang, Liu, Ruan, Wang and Wang (2021), Table 3
      accuracy: {source-only: [60.27, 18.89], dann: [75.08, 11.18], ms-stm: [84.2, 0.06], flada: [89.32, 0.86],
                 four-groups: 86.7, agitated: 90, dgcnn: [79.95, 9.02], iag: [86.30, 6.63],
                 r2g-stnn: [84.16, 7.63]}
      auc: {source-only: [65.6, 14.8], dann: [86.5, 10.4], ms-stm: [86.3, 0.06], flada: [97.52, 0.63], four-groups: 95.8,
            dgcnn: [81.3, 8.9], iag: [89.7, 5.5], r2g-stnn: [85.7, 5.5]}
      notes:
        ms-stm: The paper calls it MTL.
        dgcnn: &rebuilt Rebuilt without its paper's full text; the manual lists the departures.
        iag: *rebuilt
        r2g-stnn: *rebuilt
        four-groups: From section 5.3.
        agitated: From section 5.4, which gives no rate of agitation.
      stricter:
        - Calibration is 80 windows per class. The paper gives no amount for Table 3, but section 5.3 repeats its
          figures, and sections 5.1 and 5.4 use 240 windows in all.
        - Calibration is the first windows of each class's first trial, smoothed by themselves. The paper draws them
          at random from trials that were smoothed whole.
        - The discriminator shares the encoder's rate and batch size. The paper says that it has its own and gives
          neither, so two sweeps try others.
        - Every session is scored. The paper picks one per subject at random.
        - The number of sources and alpha stay at the paper's values, which it chose from results on the targets.
  deap:
    title: Few-label adversarial domain adaptation on DEAP, valence
    label: valence>5
    features: {samples: true}
    calibration: 90
    calibration_trials: 2
    smooth: trial:mean:3
    methods:
      source-only: &deap {params: {preset: deap}}
      dann: *deap
      mmd: *deap
      ada: *deap
      ra-mdrm:
      mups:
      flada: {params: {preset: deap, n_sources: 6}}
      five-sources: {method: flada, params: {preset: deap}}  # as in the paper's figures, after its table
      one-source: *deap
    sweeps:
      - {title: Sources, vary: flada.n_sources, values: [1, 2, 3, 4, 5, 6, 7, 9]}
      - {title: Alpha, vary: five-sources.alpha, values: *alphas}
      - title: Calibration
        vary: calibration
        values: [30, 60, 90, 120, 150]
        fixed: {calibration_trials: 3}  # a trial has 60 windows
        methods: [five-sources]
      - title: Single sources
        vary: protocol
        values: [one-to-one]
        methods: [source-only, flada]
        against: [five-sources, one-source]
    published:
      source: Wang, Liu, Ruan, Wang and Wang (2021), Table 2
      accuracy: {source-only: [40.2, 18.9], dann: [50.5, 9.8], mmd: [48.8, 12.4], ada: [55.9, 13.1],
                 ra-mdrm: [61.4, 0.1], mups: [67.2, 0.06], flada: [68.0, 0.05]}
      auc: {source-only: [45.6, 14.8], dann: [52.5, 10.4], mmd: [53.3, 8.9], ada: [56.7, 5.5], ra-mdrm: [75.8, 0.1],
            mups: [78.2, 0.05], flada: [65.5, 0.06]}
      notes:
        source-only: &borrowed Not comparable. The published accuracy matches the JDA paper's Table II, which has four
          classes and one source. Ours has two classes and all sources.
        dann: *borrowed
        mmd: *borrowed
        ada: *borrowed
        mups: Rebuilt from its authors' code. It reads the signal, so nothing smooths its input.
      stricter:
        - The discriminator shares the encoder's rate and batch size. The paper says that it has its own and gives
          neither.
        - Calibration is 90 windows per class from its first two trials, and the test is the other trials. The paper
          draws 90 per class at random from the trials that it then tests on, which leaks.
        - The number of sources and alpha stay at the paper's values, which it chose from results on the targets.
