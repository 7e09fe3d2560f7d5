project:
  type: website
  output-dir: _docs

format:
  html:
    css: styles.css
    toc: true
    code-overflow: wrap

website:
  title: klic_nb
  description: Integrative clustering of multi-omic data in Python
  search: true
  page-navigation: true
  navbar:
    background: light
    left:
      - text: Guide
        href: guide/first_analysis.ipynb
      - text: Studies
        href: studies/simulations.ipynb
      - text: Reference
        href: api/package.ipynb
  sidebar:
    style: floating
    collapse-level: 2
    contents:
      - text: Overview
        href: index.ipynb
      - section: Guide
        contents:
          - guide/first_analysis.ipynb
          - guide/recipes.ipynb
          - guide/own_files.ipynb
          - guide/choosing_k.ipynb
          - guide/mixed_views.ipynb
          - guide/large_cohorts.ipynb
          - guide/scanpy_muon.ipynb
          - guide/from_r.ipynb
          - guide/departures.ipynb
          - guide/contributing.ipynb
      - section: Studies
        contents:
          - studies/simulations.ipynb
          - studies/yeast.ipynb
          - studies/pancancer.ipynb
          - studies/accuracy.ipynb
          - studies/speed.ipynb
      - section: Reference
        contents:
          - api/package.ipynb
          - section: Estimators
            contents:
              - api/methods/klic.ipynb
              - api/methods/published.ipynb
              - api/methods/multiscale.ipynb
              - api/methods/prediction.ipynb
              - api/methods/coca.ipynb
              - api/methods/matrix_of_clusters.ipynb
              - api/methods/consensus_clustering.ipynb
              - api/methods/estimator.ipynb
              - api/methods/run.ipynb
              - api/methods/selection.ipynb
          - section: Kernel methods
            contents:
              - api/methods/kernel_kmeans.ipynb
              - api/methods/multiple_kernel.ipynb
              - api/methods/weights.ipynb
          - section: Kernels
            contents:
              - api/kernels/interface.ipynb
              - api/kernels/resampling.ipynb
              - api/kernels/ensemble.ipynb
              - api/kernels/consensus.ipynb
              - api/kernels/spectrum.ipynb
              - api/kernels/rbf.ipynb
              - api/kernels/components.ipynb
          - section: Clusterers
            contents:
              - api/clusterers/index.ipynb
              - api/clusterers/distances.ipynb
              - api/clusterers/base.ipynb
              - api/clusterers/kmeans.ipynb
              - api/clusterers/hierarchical.ipynb
              - api/clusterers/pam.ipynb
              - api/clusterers/sparse.ipynb
              - api/clusterers/categorical.ipynb
              - api/clusterers/bhc.ipynb
              - api/clusterers/greedy_dp.ipynb
          - section: Data
            contents:
              - api/data/views.ipynb
              - api/data/view.ipynb
              - api/data/features.ipynb
              - api/data/names.ipynb
              - api/pp.ipynb
              - api/datasets.ipynb
              - api/data/simulate.ipynb
              - api/data/download.ipynb
          - section: Files
            contents:
              - api/data/table.ipynb
              - api/data/reading.ipynb
              - api/data/text.ipynb
              - api/data/cells.ipynb
              - api/data/layout.ipynb
              - api/data/ontology.ipynb
              - api/data/writing.ipynb
              - api/methods/storage.ipynb
          - section: Evaluation
            contents:
              - api/evaluate/index.ipynb
              - api/evaluate/labels.ipynb
              - api/evaluate/partitions.ipynb
              - api/evaluate/stability.ipynb
              - api/evaluate/reference.ipynb
              - api/evaluate/term_overlap.ipynb
              - api/evaluate/survival.ipynb
              - api/evaluate/comparison.ipynb
              - api/evaluate/marker_features.ipynb
          - section: Plots
            contents:
              - api/pl/index.ipynb
              - api/pl/matrices.ipynb
              - api/pl/choice.ipynb
              - api/pl/clusters.ipynb
              - api/pl/style.ipynb
          - section: MuData, report, command
            contents:
              - api/tl.ipynb
              - api/methods/result.ipynb
              - api/report.ipynb
              - api/cli/index.ipynb
              - api/cli/arguments.ipynb
              - api/cli/pipeline.ipynb
          - section: Baselines
            contents:
              - api/baselines/index.ipynb
              - api/baselines/icluster.ipynb
              - api/baselines/clusternomics.ipynb
          - api/runtime.ipynb
