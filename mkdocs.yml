site_name: kmcgen
site_dir: build/site
strict: true
theme: readthedocs
use_directory_urls: false
hooks: [.ci/site_pages.py]
markdown_extensions: [tables, fenced_code]
validation:
  omitted_files: warn
  links: {anchors: warn, unrecognized_links: warn}
nav:
  - kmcgen: index.md
  - Tutorials:
      - From an empty file to a DRC: tutorial.md
      - From a table of energies to a figure: tutorial_energies.md
      - From structures to a controlling step: tutorial_structures.md
  - How do I:
      - read the answer?: answer.md
      - draw figures?: figures.md
      - see where it happens?: spatial.md
      - map many conditions?: studies.md
      - change a step?: what_if.md
      - build a model from energies?: energies.md
      - add lateral interactions?: interactions.md
      - model alloys and particles?: surfaces.md
      - run a TPD or a pulse?: transients.md
      - model an electrode?: electrodes.md
      - fit structures or measurements?: fitting.md
      - bring a kmos model?: kmos.md
      - bring a Zacros model?: zacros.md
  - Reference:
      - Commands and JSON: commands.md
      - Every option: options.md
      - Python: python.md
      - Every function and class: interface.md
      - Model files: format.md
      - Glossary: glossary.md
  - Method:
      - Estimators and errors: method.md
      - Stiff models: stiff.md
      - The paper, redrawn: paper.md
      - Performance: performance.md
  - Gallery: gallery.md
  - For contributors:
      - Contributing: CONTRIBUTING.md
      - Architecture: architecture.md
