name: Test and publish

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.12", "3.13"]
    env:
      # The notebooks link to this address, and install the library from it.
      # For a custom domain, set the repository variable SITE_URL.
      SITE_URL: ${{ vars.SITE_URL || format('https://{0}.github.io/{1}', github.repository_owner, github.event.repository.name) }}
      # Colab opens a notebook from GitHub, and not from the site. The last job fills this branch.
      NOTEBOOKS_URL: https://github.com/${{ github.repository }}/tree/colab-notebooks
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          cache: pip
          cache-dependency-path: constraints.txt
      - run: bash .ci/run
      - if: matrix.python == '3.11'
        uses: actions/upload-pages-artifact@v5
        with:
          path: _build/html
      - if: matrix.python == '3.11'
        uses: actions/upload-artifact@v6
        with:
          name: sources
          path: _build/html/_sources

  # It installs the newest packages that fit, as a reader would, so it does not hold up publishing.
  colab:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - run: make colab-test

  publish:
    if: github.ref == 'refs/heads/main' && github.event_name != 'pull_request'
    needs: check
    runs-on: ubuntu-latest
    concurrency: pages
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deploy.outputs.page_url }}
    steps:
      - id: deploy
        uses: actions/deploy-pages@v5

  # After the site, since each notebook installs the wheel that the site carries.
  notebooks:
    needs: publish
    runs-on: ubuntu-latest
    concurrency: notebooks
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v6
      - uses: actions/download-artifact@v7
        with:
          name: sources
          path: ${{ runner.temp }}/sources
      - run: |
          git switch --orphan colab-notebooks
          cp -r "$RUNNER_TEMP/sources/." .
          git add '*.ipynb'
          git config user.name 'github-actions[bot]'
          git config user.email '41898282+github-actions[bot]@users.noreply.github.com'
          git commit --message "Publish the notebooks of $GITHUB_SHA"
          git push --force origin colab-notebooks
