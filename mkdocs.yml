site_name: vasim
site_dir: out/site
use_directory_urls: false  # So that the site can be opened from a folder.
strict: true
validation: { anchors: warn, omitted_files: warn, unrecognized_links: warn }
hooks: [tests/manual/site.py]
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [site.css]
markdown_extensions:
  - attr_list
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }
nav:
  - Home: index.md
  - tutorial.md
  - Guides:
      - study-file.md
      - annuity.md
      - books.md
      - scenarios.md
      - own-data.md
      - economy.md
      - calibration.md
      - pricing.md
      - greeks.md
      - hedging.md
      - regression.md
      - lapse-stress.md
      - reserve.md
      - analysis.md
      - cluster.md
      - products.md
      - extending.md
  - Notebooks: [notebooks/hedge-errors.md, notebooks/lapse-stress.md, notebooks/cluster.md]
  - For validators: [methods.md, validation.md, reliability.md, performance.md, architecture.md]
  - Reference: [reference/study-keys.md, reference/commands.md, reference/python.md, cube.md, glossary.md]
