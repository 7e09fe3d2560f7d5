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
      - text: How it works
        href: how/index.ipynb
      - text: Studies
        href: studies/cells.ipynb
      - text: Reference
        href: reference/index.ipynb
  sidebar:
    style: floating
    collapse-level: 1
    contents:
      - text: Overview
        href: index.ipynb
      - section: Guide
        contents:
          - guide/first_analysis.ipynb
          - guide/are_they_real.ipynb
          - guide/checks.ipynb
          - guide/recipes.ipynb
          - guide/own_files.ipynb
          - guide/report.ipynb
          - guide/choosing_k.ipynb
          - guide/mixed_views.ipynb
          - guide/large_cohorts.ipynb
          - guide/scanpy_muon.ipynb
          - guide/from_r.ipynb
          - guide/departures.ipynb
          - guide/contributing.ipynb
      - section: How it works
        contents:
          - how/index.ipynb
          - how/consensus.ipynb
          - how/coca.ipynb
          - how/kernel_kmeans.ipynb
          - how/weights.ipynb
          - how/multiscale.ipynb
          - how/verdicts.ipynb
          - how/method.ipynb
          - how/goto.ipynb
      - section: Studies
        contents:
          - studies/cells.ipynb
          - studies/new_patients.ipynb
          - studies/simulations.ipynb
          - studies/yeast.ipynb
          - studies/pancancer.ipynb
          - studies/accuracy.ipynb
          - studies/multiscale.ipynb
          - studies/speed.ipynb
      - section: Reference
        contents:
          - text: All names
            href: reference/index.ipynb
          - reference/*.qmd
