# `mkdocs build` writes the site to build/site. There is no list of pages to keep: the hook makes the
# README the front page, follows the order of its table, and adds the reference. A `nav:` overrides that.
site_name: velocityctl
site_dir: build/site
strict: true
theme:
  name: readthedocs
  highlightjs: false
hooks:
  - tools/docs_site.py
validation:
  anchors: warn
  unrecognized_links: warn
markdown_extensions:
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 2
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            show_root_heading: true
            show_source: false
