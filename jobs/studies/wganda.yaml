# raytl run wganda --data PATH/TO/SEED        (or DEAP)
# raytl run wganda --data storage/wganda-deap/store --variant deap-arousal
title: WGANDA
covariances: false

methods:
  pooled:
  kpca: {params: {max_samples: 5000}}
  tca: {params: {max_samples: 5000}}
  tpt:
  unadapted: {method: wganda, params: {steps: 0}}
  wganda: {params: {patience: 4, snapshots: 20}}

sweeps:
  - {title: Critic steps, vary: wganda.n_critic, values: [1, 5, 20]}
  - {title: Gradient penalty, vary: wganda.lam, values: [1, 10, 100]}

published:
  source: Luo, Zhang, Zheng and Lu (2018), Table 1
  stricter:
    - Training stops on the critic's distance or a step budget. The paper gives no stopping rule. The curve of
      accuracy is scored after training has ended, and stops nothing.
    - The networks' depths are fixed beforehand. The paper searches them without saying on which data.
    - Every session is scored. The paper's 3,394 windows per SEED subject are one session, which it does not name.

variants:
  seed:
    title: WGANDA on SEED
    smooth: trial:lds
    methods: {wganda: {params: {preset: seed}}, unadapted: {params: {preset: seed}}}
    published:
      accuracy: {pooled: [56.73, 16.29], kpca: [61.28, 14.62], tca: [63.64, 14.88], tpt: [76.31, 15.89],
                 unadapted: [52.60, 18.31], wganda: [87.07, 7.14]}
      notes:
        kpca: &quoted The paper quotes this from Zheng and Lu (2016).
        tca: *quoted
        tpt: *quoted
  deap:
    title: WGANDA on DEAP, valence
    label: valence>5
    features: &deap-features {bands: {theta: [4, 7], alpha: [8, 13], beta: [14, 30], gamma: [31, 50]}}
    methods: &deap-methods {wganda: {params: {preset: deap}}, unadapted: {params: {preset: deap}}}
    published:
      accuracy: {pooled: [50.36, 11.25], kpca: [56.58, 9.80], tca: [55.16, 10.69], tpt: [55.64, 12.21],
                 unadapted: [51.64, 9.29], wganda: [67.99, 6.56]}
  deap-arousal:
    title: WGANDA on DEAP, arousal
    label: arousal>5
    features: *deap-features
    methods: *deap-methods
    published:
      accuracy: {pooled: [49.22, 15.71], kpca: [58.91, 15.21], tca: [51.93, 15.39], tpt: [55.77, 14.96],
                 unadapted: [51.83, 14.06], wganda: [66.85, 5.52]}
